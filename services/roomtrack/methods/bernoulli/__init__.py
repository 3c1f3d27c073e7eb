"""The default method rebuilt round a true LMB filter. It takes over once it is as accurate."""
