use std::fs::File;

use ndarray::{Array2, array};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::*;
use crate::base::text::{MAX_FILE_BYTES, read_text};

const CLEAN: &str = "âge,town,bad\n30.5,Köln,0\n41,Bonn,1\n-2.25,Ulm,1\n";

fn regression(text: &str) -> Regression {
    let table = Table::parse("t.csv", text).unwrap_or_else(|error| panic!("{text:?}: {error}"));
    let fit = table.regression("bad");
    fit.unwrap_or_else(|error| panic!("{text:?}: {error}"))
}

fn points(text: &str) -> Result<Points> {
    Table::parse("t.csv", text)?.points()
}

fn read_bytes(bytes: &[u8]) -> Result<Table> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    Table::read(file.path())
}

#[track_caller]
fn assert_clean(fit: &Regression, note: &str) {
    let expected = array![[30.5, 1.0, 0.0], [41.0, 0.0, 0.0], [-2.25, 0.0, 1.0]];
    assert_eq!(fit.names, ["âge", "town[Köln]", "town[Ulm]"]);
    assert_eq!(fit.predictors, expected);
    assert_eq!(fit.response, [0.0, 1.0, 1.0]);
    assert!(fit.notes.concat().contains(note), "{:?}", fit.notes);
}

#[track_caller]
fn assert_error<T: std::fmt::Debug>(outcome: Result<T>, expected: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(expected), "{message}\nlacks: {expected}");
}

#[track_caller]
fn assert_refused(text: &str, place: &str, cause: &str) {
    let outcome = || Table::parse("t.csv", text)?.regression("bad");
    assert_error(outcome(), &format!("t.csv, line {place}"));
    assert_error(outcome(), cause);
}

#[test]
fn a_plain_file_has_one_note() {
    let notes = regression("a,bad\n1.234,0\n2,1\n").notes;
    let expected = r#"In the response "bad", "1" counts as 1 and "0" as 0."#;
    assert_eq!(notes, [expected]);
}

#[test]
fn encodings_give_the_clean_result() {
    let check = |bytes: &[u8], note| {
        assert_clean(&read_bytes(bytes).unwrap().regression("BAD").unwrap(), note);
    };
    for text in [CLEAN.to_owned(), format!("\u{FEFF}{CLEAN}")] {
        check(text.as_bytes(), "");
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            check(&text.encode_utf16().flat_map(order).collect::<Vec<_>>(), "");
        }
    }
    check(&encoding_rs::WINDOWS_1252.encode(CLEAN).0, "Windows-1252");
}

#[test]
fn unreadable_files_are_refused() {
    assert_error(read_bytes(b""), "the file is empty");
    assert_error(read_bytes(b"PK\x03\x04\x14\0"), "xlsx");
    assert_error(read_bytes(&[0; 64]), "binary data");
    assert_error(read_bytes(b"\xC3\xA2,b\n\xE2,1"), "line 2: the file mixes");
    assert_error(read_bytes(b"\xFF\xFEa\0\n\0b"), "line 2: the UTF-16");
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data.json");
    assert_error(read_text(folder.path()), "folder");
    assert_error(read_text(&path), "data.json: there is no such file");
    std::fs::write(&path, "\u{FEFF}{}").unwrap();
    assert_eq!(read_text(&path).unwrap(), "{}");
    // Windows would allocate the whole file.
    if cfg!(unix) {
        let sparse = File::create(&path).unwrap();
        sparse.set_len(MAX_FILE_BYTES + 1).unwrap();
        assert_error(read_text(&path), "limit of 2 GiB");
    }
}

#[test]
fn layouts_give_the_clean_result() {
    let continental = CLEAN.replace(',', ";").replace('.', ",");
    let numbered = "1,30.5,Köln,0\n2,41,Bonn,1\n3,-2.25,Ulm,1\n";
    for (text, note) in [
        (CLEAN.to_owned(), "baseline, \"Bonn\""),
        (format!("sep=;\n{continental}"), "comma in \"âge\""),
        (format!("A, b\nC, d\n{continental}"), "Lines 1 to 2"),
        (format!("Loans,,\n,,\n{CLEAN}"), "Line 1 (\"Loans\")"),
        (format!("Loans, by town, all years\n{CLEAN}"), "title"),
        (format!("\"Loans\" export\nYear,2024\n{CLEAN}"), "title"),
        (format!("{CLEAN},,\n \n\u{1A}"), "One row of empty cells"),
        (format!("\"\",âge,town,bad\n{numbered}"), "row names"),
        (format!("âge,town,bad\n{numbered}"), "row names"),
        (format!("Unnamed: 0,âge,town,bad\n{numbered}"), "row names"),
        (format!(",{}", CLEAN.replace('\n', "\n,")), ""),
        (CLEAN.replace('\n', ",\r"), ""),
        (CLEAN.replace(',', "  "), ""),
        (CLEAN.replace(',', "\u{A0},\t"), ""),
        (CLEAN.replace("town", " \" town \" "), ""),
        (CLEAN.replace('-', "\u{2212}"), ""),
    ] {
        assert_clean(&regression(&text), note);
    }
}

#[test]
fn binary_words_match_zero_and_one() {
    for (zero, one) in [("no", "Yes"), ("FALSE", "TRUE"), ("nein", "ja")] {
        let shouted = one.to_uppercase();
        let fit = regression(&format!("a,bad\n{one},{zero}\n{zero},{one}\n{shouted},{shouted}"));
        assert_eq!(fit.names, ["a"]);
        assert_eq!(fit.predictors, array![[1.0], [0.0], [1.0]]);
        assert_eq!(fit.response, [0.0, 1.0, 1.0]);
    }
    for (zero, one) in [("1", "2"), ("-1", "1.0"), ("alive", "Dead")] {
        let fit = regression(&format!("a,bad\n5,{one}\n6,{zero}\n"));
        assert_eq!(fit.response, [1.0, 0.0]);
        assert!(fit.notes[0].contains(&format!("\"{one}\" counts as 1")));
    }
}

#[test]
fn thousands_are_read_only_on_evidence() {
    for (text, value) in [
        ("a;bad\n1.234;0\n2.000,5;1", 1234.0),
        ("a;bad\n1.234;0\n0.5;1", 1.234),
        ("a;bad\n1,234;0\n2,345;1", 1.234),
        ("a;bad\n1 234,5;0\n2;1", 1234.5),
        ("a;b;bad\n1.234;0,5;0\n987;1;1", 1234.0),
        ("a\tbad\n1.234\t0\n2.345\t1", 1.234),
        ("a,bad\n\"1,234,567\",0\n2,1", 1_234_567.0),
    ] {
        assert_eq!(regression(text).predictors[[0, 0]], value, "{text}");
    }
    for text in [
        "a;bad\n1.234;0\n987;1",
        "a;bad\n1.234;0\n0,5;1",
        "a\tbad\n1,234\t0\n2,345\t1",
        "a,bad\n\"1,234\",0\n987,1",
    ] {
        assert_refused(text, "2, column 1", "could mean 1.234 or 1234");
    }
    assert_refused("a;bad\n0,5;0\n0.5;1", "3, column 1", "one decimal mark");
}

#[test]
fn bad_cells_are_located() {
    for (cell, cause) in [
        ("", "the cell is empty"),
        ("NA", "missing"),
        ("NaN", "missing"),
        ("#DIV/0!", "missing"),
        ("-Inf", "not a finite number"),
        ("1e999", "too large"),
        ("4l", "is not a number"),
        ("41%", "display format"),
        ("４１", "display format"),
    ] {
        for line_end in ["\n", "\r\n", "\r"] {
            let text = CLEAN.replace("41", cell).replace('\n', line_end);
            assert_refused(&text, "3, column 1 (\"âge\")", cause);
        }
    }
}

#[test]
fn bad_tables_are_located() {
    for (text, place, cause) in [
        ("a,bad\n1,0\n1.0,1", "2, column 1", "constant"),
        ("a,bad\nu,0\nu,1", "2, column 1", "constant"),
        ("a,bad\n1,0\n2,0", "2, column 2", "both outcomes"),
        ("a,bad\n1,7\n2,0\n3,1\n4,0\n5,1", "2, column 2", "third"),
        ("a,bad\nRed,0\nred,1", "3, column 1", "letter case"),
        ("a,bad\nKöln,0\nKo\u{308}ln,1", "3, column 1", "accents"),
        ("a,bad\nu,0\n\u{1B}[1mu,1", "3, column 1", "control"),
        ("a,a,bad\n1,2,0\n2,1,1", "1, column 2", "also that of"),
        ("a,a[v],bad\nu,2,0\nv,1,1", "1, column 1", "indicator"),
        ("a,,bad\n1,2,0\n2,1,1", "2, column 2", "no name"),
        ("a,bad\n1,0\n2,1,5\n3,1", "3, column 3", "no name"),
        ("a,bad\n1,0\n2,1\nTotal", "4, column 2", "ends before"),
        ("a,bad\n1,5,0\n1,6,1", "3, column 1", "lacks a name"),
        (",a,bad\n0.5,5,0\n1,6,1", "2, column 1", "lacks a name"),
        ("a,bad\nkg,code\n1,0\n2,1", "2, column 2", "not a number"),
        ("a,bad\n1,0\n\"2,1\n3,1", "3, column 1", "never closed"),
        ("a,bad\n\"u,0\nv\",1\nw,0", "2, column 1", "other rows"),
        ("1,0\n2,1", "1", "line of names"),
        ("Loans\n1,0\n2,1", "2", "line of names"),
        ("a,bad\n", "1", "no rows"),
        ("bad\n0\n1", "1", "only one column"),
        ("a,badd\n1,0\n2,1", "1", "did you mean \"badd\""),
        ("Bad,BAD\n1,0\n0,1", "1, column 2", "exact letter case"),
        ("<!DOCTYPE html>\n<p>a, b", "1", "web page"),
    ] {
        assert_refused(text, place, cause);
    }
}

#[test]
fn limits_are_enforced() {
    let labelled = |rows: usize, levels: usize| {
        let lines = (0..rows).map(|row| format!("p{},{}\n", row % levels, row % 2));
        format!("a,bad\n{}", lines.collect::<String>())
    };
    assert_eq!(regression(&labelled(400, MAX_LEVELS)).names.len(), 99);
    assert_refused(&labelled(400, 101), "102, column 1", "limit of 100 levels");
    assert_refused(&labelled(20, 20), "21, column 1", "identifier");
    assert_refused(&"a,".repeat(MAX_COLUMNS), "1", "limit of 20000 columns");
    let mut table = Table::parse("t.csv", CLEAN).unwrap();
    table.row_count = MAX_CELLS;
    assert_error(table.regression("bad"), "limit of 200000000 cells");
}

#[test]
fn points_come_from_x_and_y_or_the_only_two_columns() {
    for (text, note) in [
        ("x,y\n\n1.5,2\n1.5,3", ""),
        ("Y;mark;X\n\n2;;1,5\n3;NA;1,5", "ignored: \"mark\""),
        ("X,x,y\n\n1,1.5,2\n2,1.5,3", "ignored: \"X\""),
        ("east,north\n\n1.5,2\n1.5,3", "\"east\" was read as x"),
        ("y,east\n\n2,1.5\n3,1.5", "\"east\" was read as x"),
        ("Pines, Finland\nx,y\n1.5,2\n1.5,3", "title"),
    ] {
        let pattern = points(text).unwrap();
        let expected = [(2.0, 3), (3.0, 4)].map(|(y, line)| Point { x: 1.5, y, line });
        assert_eq!(pattern.points, expected, "{text}");
        assert!(pattern.notes.concat().contains(note), "{text}");
    }
    assert_error(points("a,b,c\n1,2,3"), "name them x and y");
    assert_error(points("x,y\n1,north"), "line 2, column 2");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 512,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn arbitrary_text_never_panics(
        header in select(vec!["", "x,y\n", "x;y\n", ",x,y\n", "sep="]),
        tight in "[01,,,;\n\n\r\"\t .eéxy−-]{0,40}",
        loose in "(?s).{0,6}",
    ) {
        if let Ok(table) = Table::parse("t.csv", &format!("{header}{tight}{loose}")) {
            let _ = (table.points(), table.regression("y"));
        }
    }

    #[test]
    fn a_table_reads_back_in_any_dialect(
        rows in vec((-1e4..1e4_f64, -999..999_i32), 2..12),
        delimiter in select(b",;\t|".to_vec()),
        line_end in select(vec!["\n", "\r\n", "\r", "\n\n"]),
        title in select(vec!["", "Loans\n", "Loans, 2024\n\n"]),
        [decimal_comma, quote_all, row_names, trailing] in any::<[bool; 4]>(),
    ) {
        const LEVELS: [&str; 2] = ["a; b", "say \"c, d\""];
        let quoting = [csv::QuoteStyle::Necessary, csv::QuoteStyle::Always];
        let mut writer = csv::WriterBuilder::new()
            .delimiter(delimiter)
            .quote_style(quoting[usize::from(quote_all)])
            .from_writer(Vec::new());
        let kept = usize::from(!row_names)..5 + usize::from(trailing);
        writer.write_record(&["", "u", "v", "w", "bad", ""][kept.clone()]).unwrap();
        let mut expected = Vec::new();
        for (index, &(real, whole)) in rows.iter().enumerate() {
            // The offset keeps the column from being constant.
            let whole = whole + 2000 * index as i32;
            let real_text = real.to_string().replace('.', if decimal_comma { "," } else { "." });
            let (level, outcome) = (LEVELS[index % 2], ["no", "yes"][index % 2]);
            let cells = [&index.to_string(), &real_text, &whole.to_string(), level, outcome, ""];
            writer.write_record(&cells[kept.clone()]).unwrap();
            expected.push([real, f64::from(whole), (index % 2) as f64]);
        }
        let body = String::from_utf8(writer.into_inner().unwrap()).unwrap();
        let fit = regression(&format!("{title}{body}").replace('\n', line_end));
        prop_assert_eq!(fit.names, ["u", "v", "w[say \"c, d\"]"]);
        prop_assert_eq!(fit.response, expected.iter().map(|row| row[2]).collect::<Vec<_>>());
        prop_assert_eq!(fit.predictors, Array2::from(expected));
    }
}
