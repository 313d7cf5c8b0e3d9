//! Says what one cell holds, without looking at its neighbours.

const MISSING_WORDS: [&str; 12] =
    ["", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "?", ".", "-", "\u{2013}"];
const SPREADSHEET_ERRORS: [&str; 9] =
    ["#n/a", "#nv", "#div/0!", "#value!", "#wert!", "#ref!", "#num!", "#name?", "#null!"];
const UNICODE_MINUS: char = '\u{2212}';
/// Marks that group thousands whichever the decimal mark is.
const NEUTRAL_GROUP_MARKS: [char; 6] = [' ', '\u{A0}', '\u{2009}', '\u{202F}', '\'', '\u{2019}'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Point => "point",
            Self::Comma => "comma",
        }
    }

    pub(super) fn symbol(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Number(Spelling),
    Missing,
    Infinite,
    Text,
}

/// What a number shows about the decimal mark of its column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Spelling {
    /// `12` or `1 234`.
    Unmarked,
    /// `0.5` or `12,75`.
    Decimal(DecimalMark),
    /// `1,234.5` or `1,234,567`, with the decimal mark that the grouping implies.
    Grouped(DecimalMark),
    /// `1.234` or `1,234`, whose one mark may be decimal or may group thousands.
    Ambiguous(DecimalMark),
}

pub(super) fn classify(cell: &str) -> Kind {
    let is_any = |words: &[&str], text: &str| words.iter().any(|w| w.eq_ignore_ascii_case(text));
    if let Some(spelling) = spelling(cell) {
        Kind::Number(spelling)
    } else if is_any(&MISSING_WORDS, cell) || is_any(&SPREADSHEET_ERRORS, cell) {
        Kind::Missing
    } else if is_any(&["inf", "infinity", "\u{221E}"], unsigned(cell)) {
        Kind::Infinite
    } else {
        Kind::Text
    }
}

pub(super) fn is_number(cell: &str) -> bool {
    spelling(cell).is_some()
}

/// Whether a text cell is a number in a display format, such as `12%`, `$5` or `(3.5)`.
pub(super) fn is_formatted_number(cell: &str) -> bool {
    let is_wide_digit = |c: char| ('０'..='９').contains(&c);
    let is_wide_number =
        cell.contains(is_wide_digit) && cell.chars().all(|c| is_wide_digit(c) || "－．，-.,".contains(c));
    is_wide_number || is_number(cell.trim_matches(|c: char| c.is_whitespace() || "%$€£¥₹()='\"-".contains(c)))
}

/// The finite value of a cell that [`classify`] calls a number.
pub(super) fn value(cell: &str, mark: DecimalMark) -> Option<f64> {
    let direct = match mark {
        DecimalMark::Point => cell.parse().ok(),
        DecimalMark::Comma => None,
    };
    let rewritten = || {
        let standard = cell.chars().filter_map(|c| match c {
            '0'..='9' | '+' | '-' | 'e' | 'E' => Some(c),
            UNICODE_MINUS => Some('-'),
            _ => (c == mark.symbol()).then_some('.'),
        });
        standard.collect::<String>().parse().ok()
    };
    direct.or_else(rewritten).filter(|v: &f64| v.is_finite())
}

fn spelling(cell: &str) -> Option<Spelling> {
    let magnitude = unsigned(cell);
    let (whole, rest) = split_digits(magnitude);
    let mark = match rest.bytes().next() {
        Some(b'.') => DecimalMark::Point,
        Some(b',') => DecimalMark::Comma,
        _ if whole.is_empty() => return None,
        _ if rest.is_empty() || is_exponent(rest) => return Some(Spelling::Unmarked),
        _ => return grouped_spelling(whole, rest),
    };
    let (fraction, tail) = split_digits(&rest[1..]);
    if !tail.is_empty() && !is_exponent(tail) {
        grouped_spelling(whole, rest)
    } else if fraction.is_empty() && (whole.is_empty() || mark == DecimalMark::Comma) {
        None
    } else if tail.is_empty() && fraction.len() == 3 && is_leading_group(whole) {
        Some(Spelling::Ambiguous(mark))
    } else {
        Some(Spelling::Decimal(mark))
    }
}

/// Recognises groups of three digits after `leading`, and then an optional fraction.
fn grouped_spelling(leading: &str, mut rest: &str) -> Option<Spelling> {
    let group_mark = rest.chars().next().filter(|_| is_leading_group(leading))?;
    while let Some(after_mark) = rest.strip_prefix(group_mark) {
        let (group, tail) = split_digits(after_mark);
        if group.len() != 3 {
            return None;
        }
        rest = tail;
    }
    let is_fraction = |mark: DecimalMark| {
        let fraction = rest.strip_prefix(mark.symbol());
        fraction.is_some_and(is_digits)
    };
    let marks = [DecimalMark::Point, DecimalMark::Comma];
    if !NEUTRAL_GROUP_MARKS.contains(&group_mark) {
        let mark = marks.iter().find(|m| m.symbol() == group_mark)?.other();
        (rest.is_empty() || is_fraction(mark)).then_some(Spelling::Grouped(mark))
    } else if rest.is_empty() {
        Some(Spelling::Unmarked)
    } else {
        let mark = marks.into_iter().find(|&mark| is_fraction(mark))?;
        Some(Spelling::Decimal(mark))
    }
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-', UNICODE_MINUS]).unwrap_or(text)
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_exponent(text: &str) -> bool {
    let power = text.strip_prefix(['e', 'E']);
    power.is_some_and(|power| is_digits(unsigned(power)))
}

fn is_leading_group(digits: &str) -> bool {
    (1..=3).contains(&digits.len()) && !digits.starts_with('0')
}
