//! Damaged programs and data files are read or refused, with no panic and no hang.
//!
//! `UHMC_FUZZ_SECONDS` makes this a long search, and `UHMC_FUZZ_FOLDER` adds a folder of samples to it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use unbiased_hmc::models::{Logistic, Stan};

const TEST_CASES: u64 = 4000;
/// A valid program may run until it meets a limit of the compiler, and the machine may be busy.
const PATIENCE: Duration = Duration::from_secs(600);
const LARGEST_SAMPLE: usize = 6000;
const SPLINTERS: &str = "( ) [ ] { } < > , ; : | ' \" \\ # . - + * / = ~ ? \n \r \t \0 é \u{FEFF} /* // <- .1 \
    0 1 2 -1 1e999 1e-999 2147483647 99999999999999999999 NA NaN Inf null 2i";
const READER: &str =
    "data { int N; matrix[N, 2] x; array[N] int<lower=0> k; array[1] tuple(real, complex) p; }
    parameters { real t; } model { k ~ poisson_log(t * x[:, 1] + p[1].1); }";
const SAMPLES: [(&str, &str); 5] = [
    ("stan", READER),
    (
        "json",
        r#"{"N": 2, "x": [[1, 2.5e-1], ["Inf", NaN]], "k": [0, 3.0], "p": [{"1": 1, "2": [2, 3]}], "s": "\u00e9"}"#,
    ),
    (
        "R",
        "N <- 2L # rows\n\"x\" <-\nstructure(c(1, -.5, Inf, 4e0), .Dim = c(2L, 2L))\n`k` = 3:2; e <- integer(0)",
    ),
    ("csv", "Loans\n\"\",u,v,y\n1,0.5,\"a, b\",no\n2,-1e3,c,yes\n3,7,c,yes\n"),
    ("csv", "sep=;\r\nu;v;y;\r\n1,5;2;0;\r\n\r\n3,25;-4;1;\r\n"),
];

struct Sample {
    format: &'static str,
    text: String,
}

fn gather(path: &Path, samples: &mut Vec<Sample>) {
    if let Ok(entries) = path.read_dir() {
        let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.sort();
        paths.iter().for_each(|path| gather(path, samples));
    } else if let Some((format, _)) =
        SAMPLES.iter().find(|(format, _)| path.extension() == Some(format.as_ref()))
    {
        let text =
            std::fs::read_to_string(path).ok().filter(|text| (1..LARGEST_SAMPLE).contains(&text.len()));
        samples.extend(text.map(|text| Sample { format, text }));
    }
}

/// Words, and every other character alone.
fn pieces(text: &str) -> Vec<&[u8]> {
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    text.as_bytes().chunk_by(|left, right| is_word(left) && is_word(right)).collect()
}

fn damaged(text: &str, donor: &str, stream: &mut Pcg64) -> Vec<u8> {
    let (mut own, donor) = (pieces(text), pieces(donor));
    let splinters: Vec<&[u8]> = SPLINTERS.split(' ').map(str::as_bytes).chain([&b"\xFF"[..]]).collect();
    for _ in 0..*[1, 1, 1, 2, 3, 8].choose(stream).unwrap() {
        let start = stream.random_range(0..=own.len());
        let mut end = own.len().min(start + [0, 1, 1, 3, 12].choose(stream).unwrap());
        let replacement = match stream.random_range(0..8) {
            0 => Vec::new(),
            1 => vec![*splinters.choose(stream).unwrap()],
            2 => own[start..end].repeat(*[2, 3, 300].choose(stream).unwrap()),
            3 => Vec::from_iter(
                donor[stream.random_range(0..donor.len())..].iter().take(end - start + 1).copied(),
            ),
            // A name for a name, or a number for a number, often leaves the text valid.
            _ => {
                let class = |piece: &[u8]| (piece[0].is_ascii_alphabetic(), piece[0].is_ascii_digit());
                end = own.len().min(start + 1);
                let wanted = own.get(start).map(|piece| class(piece));
                let pool = [&own, &donor, &splinters].choose(stream).copied().unwrap();
                let alike = Vec::from_iter(pool.iter().copied().filter(|piece| Some(class(piece)) == wanted));
                Vec::from_iter(alike.choose(stream).copied())
            }
        };
        own.splice(start..end, replacement);
    }
    own.concat()
}

fn is_accepted(format: &str, path: &Path) -> bool {
    match format {
        "stan" => Stan::file(path).compile().is_ok(),
        "csv" => Logistic::new("y").read(path).is_ok(),
        // A dump cannot hold a tuple.
        "R" => Stan::text(READER.replace("array[1] tuple", "array[0] tuple").replace("p[1].1", "1"))
            .data_file(path)
            .compile()
            .is_ok(),
        _ => Stan::text(READER).data_file(path).compile().is_ok(),
    }
}

#[test]
fn damaged_files_are_read_or_refused() {
    let mut samples = Vec::from(SAMPLES.map(|(format, text)| Sample { format, text: text.into() }));
    gather(Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stan")), &mut samples);
    std::env::var_os("UHMC_FUZZ_FOLDER").inspect(|folder| gather(folder.as_ref(), &mut samples));
    let seconds = std::env::var("UHMC_FUZZ_SECONDS").ok().map(|seconds| seconds.parse::<u64>().unwrap());
    let formats = ["stan", "json", "R", "csv"];
    let pools = formats.map(|format| Vec::from_iter(samples.iter().filter(|sample| sample.format == format)));
    let (folder, started) = (tempfile::tempdir().unwrap(), Instant::now());
    let (mut counts, mut panics) = ([[0; 2]; 4], Vec::new());
    for case in
        (0..).take_while(|&case| seconds.map_or(case < TEST_CASES, |most| started.elapsed().as_secs() < most))
    {
        let (mut stream, kind) = (Pcg64::seed_from_u64(case), case as usize % formats.len());
        let [sample, donor] = [(); 2].map(|()| &pools[kind].choose(&mut stream).unwrap().text);
        let (bytes, path) =
            (damaged(sample, donor, &mut stream), folder.path().join(format!("case.{}", formats[kind])));
        std::fs::write(&path, &bytes).unwrap();
        let (sender, receiver) = mpsc::channel();
        std::thread::spawn(move || {
            sender.send(catch_unwind(AssertUnwindSafe(|| is_accepted(formats[kind], &path))).ok())
        });
        let shown = || format!("case {case}:\n{}", String::from_utf8_lossy(&bytes));
        match receiver.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("no end to {}", shown())) {
            Some(is_accepted) => counts[kind][usize::from(is_accepted)] += 1,
            None => {
                eprintln!("a panic in {}", shown());
                panics.push(case);
            }
        }
    }
    println!("refused and accepted of {formats:?}: {counts:?}");
    assert!(panics.is_empty(), "these cases panicked: {panics:?}");
    assert!(counts.as_flattened().iter().all(|&count| count >= 10), "too few cases got that far: {counts:?}");
}
