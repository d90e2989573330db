# Rscript ebicglasso.R ITEMS.csv LINKS.csv: qgraph's network of ordinal items, as bootnet makes it.
# It prints the seconds of the polychoric correlations and of the lasso.
paths <- commandArgs(trailingOnly = TRUE)
items <- read.csv(paths[1], check.names = FALSE)
first <- system.time(r <- qgraph::cor_auto(items, forcePD = TRUE, verbose = FALSE))
second <- system.time(network <- qgraph::EBICglasso(r, n = nrow(items), verbose = FALSE))
write.csv(network, paths[2])
cat(first[["elapsed"]], second[["elapsed"]])
