"""What the default method adds to the paper's. Each can be left out, to measure what it earns."""

IDEAS = {
    "scorer": "a small network, trained on the scan, reads centres instead of a fixed filter",
    "refit": "the scorer is trained again on the tracks that it found itself",
    "slabs": "a few slices are averaged when the yarns move slowly",
    "momentum": "a yarn is expected to keep its slope",
    "together": "neighbours that were seen to move together are held together",
    "starts": "yarns that begin later are looked for and followed back",
    "exclusion": "of two tracks on one yarn, one ends",
    "joining": "pieces that continue each other become one track",
    "smoothing": "finished paths are smoothed",
}
