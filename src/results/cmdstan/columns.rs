//! The names and order that CmdStan gives to quantities in its files.

use std::collections::{HashMap, HashSet};

/// An array with gaps is filled out only up to this size. A larger one becomes scalars.
const MAX_FILLED: usize = 1 << 20;

pub(super) struct Column {
    pub name: String,
    /// None for an element that the run does not have. Readers need it to find the array's shape.
    pub quantity: Option<usize>,
}

/// A step from a variable toward one of its numbers. Their order is CmdStan's.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    /// Last index first, since the first runs fastest.
    Indexes(Vec<usize>),
    Part(usize),
    Real,
    Imaginary,
}

type Elements = Vec<(Vec<Step>, Option<usize>)>;

pub(super) fn columns(names: &[String]) -> Vec<Column> {
    let (mut variables, mut places) = (Vec::<(&str, Elements)>::new(), HashMap::new());
    for (quantity, name) in names.iter().enumerate() {
        let (variable, steps) = parse(name).unwrap_or((name, Vec::new()));
        let place = *places.entry(variable).or_insert(variables.len());
        if place == variables.len() {
            variables.push((variable, Vec::new()));
        }
        variables[place].1.push((steps, Some(quantity)));
    }
    let (mut columns, mut taken) = (Vec::new(), HashSet::new());
    for (variable, elements) in variables {
        match arranged(elements.clone()) {
            Some(elements) => {
                let own = identifier(variable, &mut taken);
                columns.extend(
                    elements
                        .into_iter()
                        .map(|(steps, quantity)| Column { name: spell(&own, &steps), quantity }),
                );
            }
            None => columns.extend(elements.into_iter().filter_map(|element| element.1).map(|quantity| {
                Column { name: identifier(&names[quantity], &mut taken), quantity: Some(quantity) }
            })),
        }
    }
    columns
}

/// A name such as `a[1,2].3.real`, as its variable and its steps.
fn parse(name: &str) -> Option<(&str, Vec<Step>)> {
    let number =
        |text: &str| text.parse::<usize>().ok().filter(|number| *number > 0 && number.to_string() == text);
    let start = name.find(['[', '.']).unwrap_or(name.len());
    let (mut rest, mut steps) = (&name[start..], Vec::new());
    while !rest.is_empty() {
        if let Some(inside) = rest.strip_prefix('[') {
            let indexes;
            (indexes, rest) = inside.split_once(']')?;
            steps.push(Step::Indexes(indexes.rsplit(',').map(number).collect::<Option<_>>()?));
        } else {
            let word = rest.strip_prefix('.')?;
            let end = word.find(['[', '.']).unwrap_or(word.len());
            steps.push(match &word[..end] {
                "real" => Step::Real,
                "imag" => Step::Imaginary,
                part => Step::Part(number(part)?),
            });
            rest = &word[end..];
        }
    }
    Some((&name[..start], steps))
}

/// In order, and with a plain array's gaps filled. `None` if they make no variable.
fn arranged(mut elements: Elements) -> Option<Elements> {
    let plain =
        |steps: &[Step]| if let [Step::Indexes(indexes)] = steps { Some(indexes.clone()) } else { None };
    let Some(places) = elements.iter().map(|element| plain(&element.0)).collect::<Option<Vec<_>>>() else {
        elements.sort();
        return (elements.len() == 1 || !elements[0].0.is_empty()).then_some(elements);
    };
    let rank = places
        .iter()
        .map(Vec::len)
        .reduce(|one, other| if one == other { one } else { 0 })
        .filter(|&rank| rank > 0)?;
    let sizes =
        Vec::from_iter((0..rank).map(|axis| places.iter().map(|place| place[axis]).max().unwrap_or(0)));
    let len =
        sizes.iter().try_fold(1usize, |len, &size| len.checked_mul(size)).filter(|&len| len <= MAX_FILLED)?;
    let found: HashMap<Vec<usize>, Option<usize>> =
        places.into_iter().zip(elements.iter().map(|element| element.1)).collect();
    let element = |mut position: usize| {
        let mut indexes = vec![0; rank];
        for (index, size) in indexes.iter_mut().zip(&sizes).rev() {
            (*index, position) = (position % size + 1, position / size);
        }
        let quantity = found.get(&indexes).copied().flatten();
        (vec![Step::Indexes(indexes)], quantity)
    };
    Some((0..len).map(element).collect())
}

fn spell(variable: &str, steps: &[Step]) -> String {
    let step = |step: &Step| match step {
        Step::Indexes(indexes) => indexes.iter().rev().map(|index| format!(".{index}")).collect(),
        Step::Part(part) => format!(":{part}"),
        Step::Real => ".real".to_owned(),
        Step::Imaginary => ".imag".to_owned(),
    };
    std::iter::once(variable.to_owned()).chain(steps.iter().map(step)).collect()
}

/// The format has no quoting, and keeps the ending `__` for the sampler. So any other name becomes
/// one that Stan could have given.
fn identifier(name: &str, taken: &mut HashSet<String>) -> String {
    let mut plain: String =
        name.chars().map(|letter| if letter.is_alphanumeric() { letter } else { '_' }).collect();
    if plain != name || plain.ends_with("__") {
        plain.truncate(plain.trim_end_matches('_').len());
    }
    if !plain.starts_with(char::is_alphabetic) {
        plain.insert(0, 'x');
    }
    let mut candidates = std::iter::once(plain.clone()).chain((2..).map(|copy| format!("{plain}_{copy}")));
    candidates.find(|candidate| taken.insert(candidate.clone())).expect("the candidates never end")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each column, and the quantity in it.
    fn header(names: &str) -> String {
        let columns = columns(&Vec::from_iter(names.split(' ').map(String::from)));
        let shown =
            |column: &Column| format!("{}={}", column.name, column.quantity.map_or(-1, |at| at as i32));
        Vec::from_iter(columns.iter().map(shown)).join(" ")
    }

    #[test]
    fn the_first_index_runs_fastest_and_gaps_are_filled() {
        assert_eq!(header("m[1,1] m[1,2] s m[2,2]"), "m.1.1=0 m.2.1=-1 m.1.2=1 m.2.2=3 s=2");
    }

    #[test]
    fn tuples_and_complex_numbers_keep_their_members_together() {
        assert_eq!(
            header("z[1].real z[2].real z[1].imag z[2].imag"),
            "z.1.real=0 z.1.imag=2 z.2.real=1 z.2.imag=3"
        );
        assert_eq!(header("p[1].1 p[2].1 p[1].2[1] p[2].2[1]"), "p.1:1=0 p.1:2.1=2 p.2:1=1 p.2:2.1=3");
    }

    #[test]
    fn other_text_becomes_distinct_identifiers() {
        assert_eq!(
            header("=1+1 a,b a\"b lp__ b[age] c c[1]"),
            "x_1_1=0 a_b=1 a_b_2=2 lp=3 b_age=4 c=5 c_1=6"
        );
        assert_eq!(header("v[1] v[1,1] w[99999999]"), "v_1=0 v_1_1=1 w_99999999=2");
    }
}
