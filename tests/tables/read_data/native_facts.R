# Writes native_facts.csv: counts and sums for each variable of the four real files, as R reads them.
# Run it in this folder: Rscript native_facts.R <the folder of real survey files>
folder <- commandArgs(trailingOnly = TRUE)[1]
readers <- list(
  "ALQ_I.XPT" = foreign::read.xport,
  "nhanes2.dta" = haven::read_dta,
  "gss.sav" = haven::read_sav,
  "brfss_az_1995.sas7bdat" = haven::read_sas
)

describe <- function(file, column, x) {
  present <- if (is.character(x)) trimws(x)[trimws(x) != ""] else x[!is.na(x)]
  labels <- attr(x, "labels")
  labelled <- length(present) > 0 && all(unclass(present) %in% labels)
  counts <- if (labelled) table(droplevels(haven::as_factor(present)))
  codes <- if (is.character(x)) nchar(present) else as.numeric(unclass(present))
  data.frame(
    file, column,
    kind = if (labelled) "labelled" else if (is.character(x)) "text" else "number",
    rows = length(x), present = length(present), distinct = length(unique(present)),
    sum = sprintf("%.15g", sum(codes)),
    levels = paste(names(counts), counts, sep = "=", collapse = "|")
  )
}

facts <- lapply(names(readers), function(file) {
  data <- readers[[file]](file.path(folder, file))
  do.call(rbind, Map(describe, file, names(data), data))
})
write.csv(do.call(rbind, facts), "native_facts.csv", row.names = FALSE)
