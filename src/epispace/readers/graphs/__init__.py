"""Graph files: GraphML, GML, Pajek and Matrix Market, each as a table of links and one of nodes."""
