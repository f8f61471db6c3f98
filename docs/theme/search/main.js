// Stands in for MkDocs' own script, whose web worker cannot start from a folder. See js/search.js.
