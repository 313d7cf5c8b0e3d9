//! Guesses which name a misspelt one stands for.

/// The distance takes quadratic time, and nobody types a longer name.
const LONGEST: usize = 200;

/// The candidate that `name` is most likely a misspelling of, if any is close enough.
pub(crate) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if name.len() > LONGEST {
        return None;
    }
    let allowed = (name.chars().count() / 3).min(3);
    let lowercase = name.to_lowercase();
    candidates
        .into_iter()
        .filter(|candidate| *candidate != name && candidate.len() <= LONGEST)
        .map(|candidate| (strsim::osa_distance(&lowercase, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        .min()
        .map(|(_, candidate)| candidate)
}

/// The end of a message: a question that offers the nearest candidate, or else `remedy`.
pub fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>, remedy: &str) -> String {
    nearest(name, candidates).map_or(remedy.into(), |near| format!("did you mean {near}?"))
}

#[cfg(test)]
mod tests {
    use super::nearest;

    #[test]
    fn only_near_names_are_suggested() {
        let names = ["sigma", "mu", "N", "normal_lpdf"];
        for (name, near) in [("sigam", Some("sigma")), ("n", Some("N")), ("x", None), ("gamma", None)] {
            assert_eq!(nearest(name, names), near, "{name}");
        }
    }
}
