"""Tables, plots, maps, workbooks and the page. They read results; no estimator imports them."""
