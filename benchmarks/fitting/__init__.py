"""`make fit`: the networks of tvrestore/fitted."""
