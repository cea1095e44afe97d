"""To and from the containers of other libraries, which are imported only when they are used."""
