"""From a launch file to running processes; replay, studies, the command line and the monitor."""
