"""Running a step for a batch of runs: devices, hosts, memory, compiling and checkpoints."""
