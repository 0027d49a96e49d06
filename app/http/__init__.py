"""What every request and reply passes through: the gate, and errors as problem documents."""
