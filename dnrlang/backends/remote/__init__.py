"""Jobs on a remote machine, arranged so that no circuit is paid for twice."""
