# The protocol of Frühwirth-Schnatter and Pyne (2010). It takes minutes; a narrower k is quicker.
samples: [../sample_data/case_1.fcs]
backend: bayes
k: 1-14
criterion: icl
merge: false
chains: 2
chain_start: k-means
burn_in: 5000
draws: 10000
prior: fruhwirth-schnatter
