"""What the API's and the workers' processes share: child processes and logs."""
