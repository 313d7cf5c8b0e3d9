use proptest::prelude::*;

use super::Values;
use crate::testing::seeded;

fn read(value: &str, sizes: &[usize]) -> Result<Vec<f64>, String> {
    let values = Values::parse("d.json", &format!("{{\"x\": {value}}}")).unwrap();
    values.get("x", &[], sizes).unwrap()
}

fn refusal(text: &str) -> String {
    Values::parse("d.json", text).unwrap_err().to_string()
}

#[test]
fn numbers_are_read_in_every_spelling() {
    assert_eq!(read("[10.0, 1e3, -2E-1, true, false, 0]", &[6]).unwrap(), [10.0, 1e3, -0.2, 1.0, 0.0, 0.0]);
    let infinity = f64::INFINITY;
    for (word, number) in [
        ("NaN", f64::NAN),
        ("Inf", infinity),
        ("+Inf", infinity),
        ("-Inf", -infinity),
        ("-Infinity", -infinity),
    ] {
        for written in [word.to_owned(), word.to_lowercase(), format!("\"{}\"", word.to_uppercase())] {
            assert_eq!(read(&written, &[]).unwrap()[0].to_string(), number.to_string());
        }
    }
}

#[test]
fn empty_and_single_values_fit_several_shapes() {
    for (value, sizes) in [
        ("[]", &[0][..]),
        ("[]", &[0, 3]),
        ("[]", &[3, 0]),
        ("[[], []]", &[2, 0]),
        ("[[], []]", &[2, 0, 4]),
        ("5", &[1, 1]),
        ("[5]", &[]),
    ] {
        assert_eq!(read(value, sizes).unwrap().len(), sizes.iter().product::<usize>(), "{value}");
    }
}

#[test]
fn a_value_that_does_not_fit_is_described() {
    for (value, sizes, found) in [
        ("5", &[2][..], "a single number"),
        ("5", &[0], "a single number"),
        ("[5]", &[2], "1 value"),
        ("[]", &[], "an empty list"),
        ("[[], []]", &[3, 0], "2 x 0 values"),
        ("[1, 2]", &[2, 1], "2 values"),
        ("[[1, 2, 3], [4, 5, 6]]", &[3, 2], "2 x 3 values"),
        ("[1, \"abc\"]", &[2], "the text \"abc\" at [2]"),
        ("\"1e999\"", &[], "the text \"1e999\""),
        ("\"\\u001b\"", &[], "the text \"\u{FFFD}\""),
        ("[[1], [null]]", &[2, 1], "null at [2,1]"),
        ("{\"1\": 2}", &[], "an object"),
        ("[[1, 2, 3], [4, 5]]", &[2, 3], "rows of different lengths: [1] has 3 values and [2] has 2"),
        ("[1, []]", &[2], "a list at [2] among numbers"),
        ("[[], 1]", &[2], "a single number at [2] among lists"),
        ("1, \"x\": 1", &[], "more than one entry with that name"),
    ] {
        assert_eq!(read(value, sizes).unwrap_err(), found);
    }
}

#[test]
fn other_keys_may_hold_anything() {
    let text = r#"{"a": {"b": [null, "\"\ud800"]}, "a": [[1], 2], "\u004e": 3}"#;
    let values = Values::parse("d.json", text).unwrap();
    assert_eq!((values.name(), values.names().collect()), ("d.json", vec!["N", "a"]));
    assert_eq!(values.get("N", &[], &[]), Some(Ok(vec![3.0])));
    assert_eq!(values.get("b", &[], &[]), None);
}

#[test]
fn syntax_errors_give_place_cause_and_remedy() {
    for (text, message) in [
        ("", "d.json, line 1, column 1: expected `{` but the file ends"),
        ("[1]", "write the data as one JSON object"),
        ("{\"a\": 1\r\n \"b\": 2}", "line 2, column 2: expected `,` or `}` but found `\"`"),
        ("{\"a\": [1,]}", "column 9: nothing follows this comma"),
        ("{\"a\": [1,\n", "line 1, column 10: expected a value but the file ends"),
        ("{\"a\": [1,000]}", "thousands separators"),
        ("{\"a\": 1.2.3}", "found `1.2.3`"),
        ("{\"a\": NA}", "no missing values"),
        ("{\"a\": True}", "lower case"),
        ("{\"a\": \"b\\", "never ends"),
        ("{\"a\" = 1}", "put a colon"),
        ("{\"a\":\u{A0}1}", "U+00A0"),
        ("{a: 1}", "a name in double quotes"),
        ("{'a': 1}", "plain double quotes"),
        ("{ // note\n}", "no comments"),
        ("{} {}", "one pair of braces"),
    ] {
        assert!(refusal(text).contains(message), "{}", refusal(text));
    }
}

#[test]
fn deep_nesting_is_refused() {
    for opener in ["[", "{\"a\":"] {
        assert!(refusal(&format!("{{\"a\":{}", opener.repeat(100_000))).contains("more than 64 levels"));
    }
}

fn nest(numbers: &[f64], sizes: &[usize]) -> serde_json::Value {
    match sizes {
        [] => numbers[0].into(),
        [len, inner @ ..] => numbers.chunks(numbers.len() / len).map(|row| nest(row, inner)).collect(),
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn arrays_come_back_exactly(
        sizes in prop::collection::vec(1..4usize, 0..4),
        pool in prop::collection::vec(any::<f64>(), 27),
    ) {
        let numbers = &pool[..sizes.iter().product()];
        prop_assert_eq!(read(&format!("{:#}", nest(numbers, &sizes)), &sizes).unwrap(), numbers);
    }

    #[test]
    fn what_is_accepted_has_the_size_asked_for(
        value in r#"\[(\[|\]|\[\]|1|1,|\],|"|\\|é|null){0,8}\]"#,
        sizes in prop::collection::vec(0..3usize, 0..3),
    ) {
        if let Ok(values) = Values::parse("d.json", &format!("{{\"x\": {value}}}"))
            && let Some(Ok(numbers)) = values.get("x", &[], &sizes)
        {
            prop_assert_eq!(numbers.len(), sizes.iter().product::<usize>());
        }
    }
}

fn read_dump(text: &str, sizes: &[usize]) -> Result<Vec<f64>, String> {
    Values::parse("d.R", text).map_err(|error| error.to_string())?.get("x", &[], sizes).unwrap()
}

#[test]
fn dumps_are_read_as_r_reads_them() {
    let by_rows = [1.0, 3.0, 5.0, 2.0, 4.0, 6.0];
    let cases: &[(&str, &[usize], &[f64])] = &[
        ("x <- 4L", &[], &[4.0]),
        (
            "# rows\r\n\"x\" <-\r\nc(-1.5e-3, +.5, 1e+2L, TRUE, -Inf) # done",
            &[5],
            &[-1.5e-3, 0.5, 100.0, 1.0, f64::NEG_INFINITY],
        ),
        ("`x` = c(2:0, -1:1, a = 7, \"b c\" = 8,); y <- 1", &[8], &[2.0, 1.0, 0.0, -1.0, 0.0, 1.0, 7.0, 8.0]),
        ("x <- structure(1:6, .Dim = 2:3)", &[2, 3], &by_rows),
        (
            "x<-structure(.Data=c(1,2,3,4,5,6),dim=c(2L,3L),dimnames=list(NULL,c('a','b\\'','c')))",
            &[2, 3],
            &by_rows,
        ),
        ("x <- structure(1:8, .Dim = c(2, 2, 2))", &[2, 2, 2], &[1.0, 5.0, 3.0, 7.0, 2.0, 6.0, 4.0, 8.0]),
        ("x <- structure(c(2L, 1L), .Label = c(\"no\", \"yes\"), class = \"factor\")", &[2], &[2.0, 1.0]),
        ("x <- structure(integer(0), .Dim = c(2, 0))", &[2, 0], &[]),
        ("unused <- c(NA, \"a\"); other <- list(a = f(1)); x <- double(2)", &[2], &[0.0, 0.0]),
    ];
    for (text, sizes, expected) in cases {
        assert_eq!(read_dump(text, sizes).as_deref(), Ok(*expected), "{text}");
    }
}

#[test]
fn a_bad_dump_is_told_its_place_or_its_flaw() {
    for (text, message) in [
        ("x <- c(1, NA)", "at [2] NA, and Stan has no missing values"),
        ("x <- rep(1, 2)", "a call of rep, which is not run"),
        ("x <- structure(1:5, .Dim = c(2, 3))", "5 numbers with the sizes [2, 3]"),
        ("x <- c(1 2)", "d.R, line 1, column 10: expected `,` or `)` but found `2`"),
        ("x <- c(1, 2) * 2", "expected a variable's name but found `*`"),
        ("x <- 1 -2", "expected a variable's name"),
        ("x <- c(1,", "but the file ends"),
        ("x <- 1:1e12", "pass the limit"),
        ("x <- 1:2\nx <- 2:3", "more than one entry"),
        ("list(x = c(1, 2))", "as BUGS writes it"),
        (&format!("x <- {}", "c(".repeat(100)), "more than 64 levels"),
    ] {
        let found = read_dump(text, &[2]).unwrap_err();
        assert!(found.contains(message), "{text}: {found}");
    }
}

#[test]
fn the_parts_of_tuples_are_gathered_across_arrays() {
    let text = r#"{"x": [{"2": {"1": [1, 2]}, "1": 5}, {"1": 6, "2": {"1": [3, 4]}}], "y": [{"1": 1}, 2]}"#;
    let values = Values::parse("d.json", text).unwrap();
    assert_eq!(values.get("x", &[1], &[2]), Some(Ok(vec![5.0, 6.0])));
    assert_eq!(values.get("x", &[2, 1], &[2, 2]), Some(Ok(vec![1.0, 2.0, 3.0, 4.0])));
    assert_eq!(values.get("x", &[3], &[2]), Some(Err("an object with 0 entries \"3\" at [1]".into())));
    assert_eq!(values.get("y", &[1], &[2]), Some(Err("a value that is no tuple at [2]".into())));
}

proptest! {
    #![proptest_config(seeded(2000))]
    #[test]
    fn a_damaged_dump_is_read_or_refused_with_a_place(
        text in r#"x <- (structure\(|c\(|integer\(|\.Dim ?=|[-+(),:;='"`#\\é\n ]|[0-3]|1e|L|NA|<-){0,14}"#,
    ) {
        match Values::parse("d.R", &text) {
            Ok(values) => drop(values.get("x", &[], &[2])),
            Err(error) => prop_assert!(error.to_string().starts_with("d.R, line ")),
        }
    }
}
