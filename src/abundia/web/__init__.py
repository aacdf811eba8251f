"""The local web page: a front end over the public calls, with no statistics of its own."""
