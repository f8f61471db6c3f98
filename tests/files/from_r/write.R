# Writes this folder's files, from made-up data. From the project's root:
#   LC_ALL=C.UTF-8 Rscript tests/files/from_r/write.R
# They were written by R 4.2.2, with the packages bit64, data.table, haven, sf and tibble.

census <- read.csv("tests/reference/synthetic/data/census.csv")
setwd("tests/files/from_r")

plain <- data.frame(district = c("Bogotá", "Cali", NA), y = c(1.5, NA, 3), n = c(NA, 2L, 7L))
saveRDS(plain, "gzip.rds")
saveRDS(plain, "bzip2.RDS", compress = "bzip2", version = 2)
saveRDS(plain, "unpacked.rds", compress = FALSE)
save(plain, file = "xz.RData", compress = "xz")
save(plain, file = "unpacked.rda", compress = FALSE, version = 2)
saveRDS(tibble::as_tibble(plain), "tibble.rds")
saveRDS(data.table::setindex(data.table::as.data.table(plain), n), "data_table.rds")
saveRDS(plain, "ascii.rds", ascii = TRUE)
writeBin(serialize(plain, NULL, xdr = FALSE), "native.rds")
saveRDS(matrix(1:4, 2), "matrix.rds")
saveRDS(lm(n ~ 1, plain), "model.rds")
saveRDS(list(north = plain, 1:3, plain[1, ]), "list.rds")

types <- tibble::tibble(
  factor = factor(c("tin", NA, "tile"), levels = c("tin", "straw", "tile")),
  na_level = addNA(factor(c("a", NA, "b"))),
  numerals = factor(c(10L, 2L, 10L)),
  logical = c(TRUE, NA, FALSE),
  nan = c(NaN, 1, NA),
  text = c("NA", NA, ""),
  integer64 = bit64::as.integer64(c("9007199254740993", "-1", "5")),
  integer64_na = bit64::as.integer64(c("9007199254740993", NA, "0")),
  date = as.Date(c("2020-02-29", NA, "1969-12-31")),
  integer_date = data.table::as.IDate(c("2020-02-29", NA, "1969-12-31")),
  time = as.POSIXct(c("2020-02-29 07:00:00.5", NA, NA), tz = "America/Bogota"),
  scaled = scale(1:3),
  named = c(a = 1, b = 2, c = 3),
  labelled = haven::labelled(
    c(2, 1, haven::tagged_na("a")),
    c(urban = 1, rural = 2, refused = haven::tagged_na("a"))
  ),
  labelled_text = haven::labelled(c("u", "r", "u"), c(urban = "u", rural = "r")),
  partly_labelled = haven::labelled(1:3, c(one = 1L, two = 2L)),
  foreign = structure(c(1, 2, 1), value.labels = c(no = "2", yes = "1")),
  user_missing = haven::labelled_spss(c(5, -9, 98), na_values = -9, na_range = c(97, Inf)),
  user_missing_text = haven::labelled_spss(c("a", "?", "b"), na_values = "?")
)
saveRDS(types, "types.rds")
saveRDS(data.frame(until = as.Date("2020-01-01") + c(0, Inf, NA)), "infinite_date.rds")

# Version 3 stores these as rules, and version 2 as R's own values.
rules <- function() {
  structure(
    list(
      rising = 1:6,
      falling = 6:1,
      doubles = as.numeric(11:16),
      sorted = sort(c(3, 1, 2, 6, 5, 4)),
      sorted_text = .Internal(wrap_meta(letters[1:6], 0L, 0L)),
      of_rule = as.character(1:6),
      of_integers = as.character(c(100000L, NA, -3L, 0L, 7L, 5001L)),
      of_doubles = as.character(c(1e5, 110000, 1 / 3, NA, 1e-4, 1234567890123456)),
      levels = structure(c(2L, 1L, 2L, 1L, 2L, 1L), levels = as.character(7:8), class = "factor")
    ),
    class = "data.frame", row.names = c(NA, -6L)
  )
}
saveRDS(rules(), "altrep.rds")
saveRDS(rules(), "altrep_expanded.rds", version = 2)

saveRDS(data.frame(y = 1:2, row.names = c("05001", "05002")), "row_names.rds")
saveRDS(plain[c(3, 1), ], "subset.rds")

nested <- sf::st_as_sf(data.frame(x = 1:3, y = 4:6, first = 7:9), coords = c("x", "y"), crs = 4326)
nested$members <- list(1:2, as.raw(1), list(NULL, 1i))
nested$wide <- matrix(1:6, 3)
nested$last <- c("a", "b", "c")
saveRDS(nested, "sf.rds")

# A session's workspace, in which tables stand behind all sorts of other things.
session <- new.env()
local(envir = session, {
  compiled <- compiler::cmpfun(function(x, ...) {
    for (k in x) if (k > 1) print(sapply(x, function(y) y + k))
  })
  builtin <- sum
  exported <- stats::sd
  formula <- y ~ x
  circular <- new.env()
  circular$self <- circular
  package <- as.environment("package:stats")
  s4 <- methods::getClass("numeric")
  delayedAssign("trap", stop("This must never be run."))
  hogares <- plain
  personas <- data.frame(age = c(30, 4))
})
others <- setdiff(ls(session), c("hogares", "personas"))
save(
  list = c(others, "hogares", "personas"), envir = session, file = "session.RData",
  eval.promises = FALSE, compress = "xz"
)

bytes_of <- function(text, encoding, mark) {
  stored <- vapply(iconv(text, "UTF-8", encoding, toRaw = TRUE), rawToChar, "")
  Encoding(stored) <- mark
  stored
}
western <- function(mark) bytes_of(c("Bogotá", "Ka”s"), "CP1252", mark)
cyrillic <- bytes_of(c("Новосибирская область", "Москва"), "CP1251", "unknown")
latin1 <- data.frame(d = western("latin1"))
mixed <- data.frame(d = c(western("latin1")[1], "Łódź"))
unmarked <- data.frame(d = western("unknown"))
mismarked <- data.frame(d = western("UTF-8"))
unmarked_utf8 <- data.frame(d = bytes_of(c("Bogotá", "Łódź"), "UTF-8", "unknown"))
russian <- data.frame(d = cyrillic)
polish <- data.frame(d = c(bytes_of("Łódź", "ISO-8859-2", "unknown"), "Bogotá"))
headings <- structure(
  list(
    structure(1:2, levels = western("unknown"), class = "factor"),
    structure(1:2, labels = setNames(1:2, western("unknown")))
  ),
  names = western("unknown"), class = "data.frame", row.names = c(NA, -2L)
)
save(
  latin1, mixed, unmarked, mismarked, unmarked_utf8, russian, polish, headings,
  file = "encodings.RData", compress = FALSE
)

# The first households of each of the small country's districts.
census <- census[ave(seq_len(nrow(census)), census$district, FUN = seq_along) <= 25, ]
districts <- unique(census$district)
hogares <- tibble::tibble(
  district = haven::labelled(match(census$district, districts), setNames(seq_along(districts), districts)),
  hh_size = census$hh_size,
  urban = census$urban == 1,
  education = factor(census$education, levels = c("unused", unique(census$education))),
  head_age = bit64::as.integer64(census$head_age),
  assets = census$assets,
  members = lapply(census$hh_size, seq_len)
)
save(plain, hogares, file = "census.RData", compress = "xz")
