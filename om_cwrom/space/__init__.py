"""Space lattices: graphs of round struts that are flared into balls."""
