# Writes labelled.dta and labelled.sav: five invented people, with labels and user-missing codes.
library(haven)
tenure <- c(Owner = 1, Tenant = 2, Lodger = 10)
ends <- c(Never = 1, Always = 5)
people <- data.frame(id = c("01", "1", "02", "03", ""), region = c("NA", "EU", "NA", "Åland", "EU"))

stata <- people
stata$tenure <- labelled(c(10, 2, 1, tagged_na("r"), 2), c(tenure, Refused = tagged_na("r")))
stata$trust <- labelled(c(1, 2, 3, 4, 5), ends)
stata$age <- labelled(c(30, 41, tagged_na("d"), 58, 19), c(Unknown = tagged_na("d")))
write_dta(stata, "labelled.dta")

spss <- people
spss$id <- labelled_spss(c("01", "1", "02", "03", "XX"), na_values = "XX")
spss$tenure <- labelled_spss(c(10, 2, 1, 99, 2), c(tenure, Refused = 99), na_values = 99)
spss$trust <- labelled(c(1, 2, 3, 4, 5), ends)
spss$age <- labelled_spss(c(30, 41, -8, 58, 19), c(Unknown = -8), na_range = c(-9, -1))
write_sav(spss, "labelled.sav")
