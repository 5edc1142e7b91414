"""Networks in and out: the network file, generators, importers and the Mininet topology."""
