//! Turns a file into text, whatever its format: size limit, encoding and byte-order mark.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::base::error::{Error, Result};

/// The largest file that is read: 2 GiB.
pub(crate) const MAX_FILE_BYTES: u64 = 2 << 30;
/// How much is read before deciding whether the file is text at all.
const HEAD_BYTES: u64 = 4096;

const SIGNATURES: [(&[u8], &str); 8] = [
    (b"PK\x03\x04", "a workbook (xlsx, ods) or a zip archive"),
    (b"\xD0\xCF\x11\xE0", "an Excel workbook (xls)"),
    (b"\x1F\x8B", "gzip-compressed data"),
    (b"%PDF-", "a PDF document"),
    (b"PAR1\x15", "Parquet data"),
    (b"{\\rtf", "rich text (RTF)"),
    (b"\xFF\xFE\0\0", "UTF-32"),
    (b"\0\0\xFE\xFF", "UTF-32"),
];

pub(crate) struct Decoded {
    pub(crate) text: String,
    pub(crate) assumed_windows_1252: bool,
}

/// Reads a text file in UTF-8, UTF-16 or Windows-1252, without its byte-order mark.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    read_decoded(path).map(|decoded| decoded.text)
}

pub(crate) fn read_decoded(path: &Path) -> Result<Decoded> {
    let source = path.display().to_string();
    let refuse = |problem: String| Error::input(format!("{source}: {problem}"));
    let unreadable = |error: io::Error| {
        refuse(match error.kind() {
            io::ErrorKind::NotFound => "there is no such file; check the path".to_owned(),
            _ => format!("cannot read the file ({error}); check the path and its permissions"),
        })
    };
    let too_large = || {
        let limit = MAX_FILE_BYTES >> 30;
        refuse(format!("the file is larger than the limit of {limit} GiB; use a part of the data"))
    };

    if path.is_dir() {
        return Err(refuse("this is a folder; name a file in it".to_owned()));
    }
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    if size > MAX_FILE_BYTES {
        return Err(too_large());
    }

    // A pipe reports no size, so the limit also applies while reading.
    let mut limited = file.take(MAX_FILE_BYTES + 1);
    let mut bytes = Vec::new();
    let mut head = limited.by_ref().take(HEAD_BYTES);
    head.read_to_end(&mut bytes).map_err(unreadable)?;
    let marked = marked_encoding(&bytes)
        .map_err(|kind| refuse(format!("the file is {kind}; unpack it or save it as plain text in UTF-8")))?;
    bytes
        .try_reserve_exact(size as usize)
        .map_err(|_| refuse("the file does not fit in memory; use a part of it".to_owned()))?;
    limited.read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(too_large());
    }
    decode(&source, bytes, marked)
}

/// The encoding that the first bytes reveal, if any, or else what the file is in place of text.
fn marked_encoding(head: &[u8]) -> std::result::Result<Option<&'static Encoding>, &'static str> {
    if let Some((_, kind)) = SIGNATURES.iter().find(|(start, _)| head.starts_with(start)) {
        return Err(kind);
    }
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return Ok(Some(encoding));
    }
    // Digits and punctuation in UTF-16 have a zero in every other byte.
    let zeros_from = |first| {
        let alternate = head.iter().skip(first).step_by(2);
        alternate.filter(|&&byte| byte == 0).count()
    };
    let (even, odd) = (zeros_from(0), zeros_from(1));
    if odd > head.len() / 4 && odd > 8 * even {
        Ok(Some(UTF_16LE))
    } else if even > head.len() / 4 && even > 8 * odd {
        Ok(Some(UTF_16BE))
    } else if even + odd > 1 {
        Err("binary data")
    } else {
        Ok(None)
    }
}

fn decode(source: &str, bytes: Vec<u8>, marked: Option<&'static Encoding>) -> Result<Decoded> {
    let error_after = |before: &[u8], problem: &str| {
        let problem = format!("{problem}; correct the line and save the file as UTF-8");
        line_error(source, 1 + count_line_ends(before), problem)
    };
    let mut assumed_windows_1252 = false;
    let text = match marked {
        Some(encoding) if encoding != UTF_8 => decode_utf16(&bytes, encoding)
            .map_err(|read| error_after(read.as_bytes(), "the UTF-16 text is damaged or cut short"))?,
        _ => match String::from_utf8(bytes) {
            Ok(text) => text,
            Err(error) => {
                let bytes = error.as_bytes();
                // Reading a mixture as Windows-1252 would give one word two spellings.
                if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
                    return Err(error_after(
                        &bytes[..error.utf8_error().valid_up_to()],
                        "the file mixes encodings, or is not UTF-8, UTF-16 or Windows-1252",
                    ));
                }
                assumed_windows_1252 = true;
                let (text, _) = WINDOWS_1252.decode_without_bom_handling(bytes);
                text.into_owned()
            }
        },
    };
    if let Some(offset) = text.find('\0') {
        let before = &text.as_bytes()[..offset];
        return Err(error_after(before, "a zero byte is not text"));
    }
    Ok(Decoded { text: without_markers(text), assumed_windows_1252 })
}

/// On failure, returns the text before the damage.
fn decode_utf16(bytes: &[u8], encoding: &'static Encoding) -> std::result::Result<String, String> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::new();
    let mut rest = bytes;
    loop {
        // Four spare bytes hold any character, so each turn makes progress.
        text.reserve(rest.len() / 2 + 4);
        let (outcome, read) = decoder.decode_to_string_without_replacement(rest, &mut text, true);
        rest = &rest[read..];
        match outcome {
            DecoderResult::InputEmpty => return Ok(text),
            DecoderResult::Malformed(..) => return Err(text),
            DecoderResult::OutputFull => {}
        }
    }
}

/// Removes leading byte-order marks and the end-of-file mark of DOS programs.
pub(crate) fn without_markers(mut text: String) -> String {
    text.truncate(text.trim_end_matches('\u{1A}').len());
    let mark_bytes = text.len() - text.trim_start_matches('\u{FEFF}').len();
    text.drain(..mark_bytes);
    text
}

/// Counts LF, CRLF and bare CR.
pub(crate) fn count_line_ends(bytes: &[u8]) -> u64 {
    let ends_line = |index: &usize| match bytes[*index] {
        b'\n' => true,
        b'\r' => bytes.get(index + 1) != Some(&b'\n'),
        _ => false,
    };
    (0..bytes.len()).filter(ends_line).count() as u64
}

pub(crate) fn line_error(source: &str, line: u64, problem: impl Display) -> Error {
    Error::input(format!("{source}, line {line}: {problem}"))
}

/// Users' text with its control characters spelled out, so that it cannot drive a terminal or break a table.
pub fn escape_controls(text: &str) -> String {
    let spell = |letter: char| match letter.is_control() {
        true => letter.escape_default().to_string(),
        false => letter.to_string(),
    };
    text.chars().map(spell).collect()
}
