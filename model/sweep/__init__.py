"""Values over frequency as a front end: a network analyser's sweep, or a channel estimate."""
