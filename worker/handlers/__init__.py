"""One function for each type of job. They run in the compute child."""
