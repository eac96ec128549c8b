"""The peer: read each file, run FlowSOM on a 10 × 10 map, and write the labels.

Run it with a Python that has `flowsom==0.2.2`:

    python flowsom_peer.py FILE CLUSTERS SEED OUT.csv [FILE CLUSTERS SEED OUT.csv ...]
"""

import sys

import anndata
import flowsom
import numpy as np
import pandas as pd


def read(path: str) -> anndata.AnnData:
    if path.endswith(".fcs"):
        events = flowsom.io.read_FCS(path)
        events.X = np.arcsinh(events.X / 150)
        return events
    return anndata.AnnData(pd.read_csv(path).drop(columns="label", errors="ignore"))


def main(words: list[str]) -> None:
    for at in range(0, len(words), 4):
        path, clusters, seed, output = words[at : at + 4]
        events = read(path)
        columns = list(events.var_names)
        result = flowsom.FlowSOM(events, int(clusters), columns, xdim=10, ydim=10, seed=int(seed))
        labels = np.asarray(result.metacluster_labels) + 1
        pd.DataFrame({"population": labels}).to_csv(output, index=False)


if __name__ == "__main__":
    main(sys.argv[1:])
