//! Programs in several files.

use std::fs;

use crate::stan::syntax::{MAX_SOURCE_BYTES, parse};

/// The names in the program, or its error. The folder `library` is the include folder.
fn read(main: &str, files: &[(impl AsRef<str>, impl AsRef<str>)]) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name.as_ref());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text.as_ref()).unwrap();
    }
    let name = folder.path().join("m.stan");
    let parsed = parse(&name.to_string_lossy(), main.to_owned(), &[folder.path().join("library")], &[]);
    parsed.map(|(program, _)| program.names.join(" ")).map_err(|error| error.to_string())
}

#[test]
fn a_name_may_be_bare_or_quoted() {
    for name in ["a.stan", "\"a.stan\"", "<a.stan>", "'a.stan' // note", "/a.stan"] {
        let main = format!("data {{\r\n  #include {name}\r\n  int last; }}");
        assert_eq!(read(&main, &[("a.stan", "\u{FEFF}int a; // no line end")]).unwrap(), "a last");
    }
}

#[test]
fn include_folders_come_before_the_including_files_folder() {
    let files = [
        ("a.stan", "int hidden;"),
        ("library/a.stan", "int a;"),
        ("parts/b.stan", "#include c.stan\n#include c.stan"),
        ("parts/c.stan", "int c;"),
    ];
    assert_eq!(read("data {\n#include a.stan\n#include parts/b.stan\n}", &files).unwrap(), "a c");
}

#[test]
fn an_error_names_the_file_it_is_in() {
    let files = [("a.stan", "\nint a"), ("b.stan", "#include c.stan"), ("c.stan", "#include ./b.stan")];
    for (name, message) in [
        ("a.stan", "a.stan, line 2, column 6: expected `;`"),
        ("b.stan", "c.stan, line 1, column 10: `./b.stan` ends up including itself"),
        ("d.stan", "m.stan, line 2, column 10: there is no file `d.stan` in "),
        (".", "there is no file `.`"),
    ] {
        let shown = read(&format!("data {{\n#include {name}\n}}"), &files).unwrap_err();
        assert!(shown.contains(message), "{shown}");
    }
}

#[test]
fn includes_cannot_grow_without_bound() {
    let ladder = |levels: usize, copies: usize| {
        let text =
            |level| format!("#include {}\n", level + 1).repeat(if level < levels { copies } else { 0 });
        read("#include 1", &(1..=levels).map(|level| (level.to_string(), text(level))).collect::<Vec<_>>())
    };
    assert!(ladder(16, 1).is_ok());
    assert!(ladder(17, 1).unwrap_err().contains("more than 16 deep"));
    assert!(ladder(10, 10).unwrap_err().contains("more than 1000 includes"));
    assert!(
        read("#include a", &[("a", " ".repeat(MAX_SOURCE_BYTES))]).unwrap_err().contains("limit of 8 MiB")
    );
}
