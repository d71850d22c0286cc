# Writes the bundled California schools data from R's survey package (Debian: r-cran-survey).
# From the repository's root: Rscript scripts/extract_schools.R
data(api, package = "survey")
shared <- c("snum", "dnum", "stype", "api00", "api99", "sch.wide", "meals", "ell", "mobility",
            "emer", "full", "enroll")
save <- function(frame, name, design = NULL) {
  write.csv(frame[c(shared, design)], file.path("surveyint", "datasets", name),
            row.names = FALSE, quote = FALSE, na = "")
}
save(apistrat, "apistrat.csv", c("pw", "fpc"))
save(apisrs, "apisrs.csv", c("pw", "fpc"))
save(apiclus1, "apiclus1.csv", c("pw", "fpc"))
save(apipop, "apipop.csv")
