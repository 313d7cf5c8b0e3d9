//! Reading and writing the parts of a value that indexes pick.

use super::Machine;
use crate::graph::tape::trace::Real;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::source::Span;
use crate::stan::syntax::{Expression, Form, Index, Kind};
use crate::stan::value::{Value, check_fit, choose, describe, element_count, integer};

/// The most places that indexes which depend on the parameters may choose among.
const MAX_CASES: usize = 64;

/// An index, counted from 1.
#[derive(Clone)]
pub(super) enum Pick<'t> {
    One(i64),
    /// One that depends on the parameters.
    Traced(Real<'t>),
    Range(i64, Option<i64>),
    Many(Value<'t>),
    /// Closes a pair of brackets.
    End,
}

/// Part of a value: its elements are at `start` plus one offset from each axis.
struct View {
    kind: Kind,
    start: usize,
    axes: Vec<Axis>,
}

enum Axis {
    Even { len: usize, stride: usize },
    Listed(Vec<usize>),
}

impl Axis {
    fn len(&self) -> usize {
        match self {
            Self::Even { len, .. } => *len,
            Self::Listed(offsets) => offsets.len(),
        }
    }

    fn offset(&self, index: i64) -> OrHalt<usize> {
        let index = position(index, self.len())?;
        Ok(match self {
            Self::Even { stride, .. } => index * stride,
            Self::Listed(offsets) => offsets[index],
        })
    }
}

fn position(index: i64, len: usize) -> OrHalt<usize> {
    if (1..=len as i64).contains(&index) {
        return Ok(index as usize - 1);
    }
    Err(Halt::new(format!("the index {index} is outside 1 to {len}; check the sizes and the data")))
}

impl View {
    fn new(value: &Value, picks: &[Pick]) -> OrHalt<Self> {
        let (mut stride, mut axes) = (1, Vec::new());
        for &len in value.sizes().iter().rev() {
            axes.insert(0, Axis::Even { len, stride });
            stride *= len;
        }
        let mut view = Self { kind: value.kind(), start: 0, axes };
        for picks in picks.split(|pick| matches!(pick, Pick::End)) {
            view.narrow(picks)?;
        }
        element_count(&view.sizes()).map(|_| view)
    }

    fn narrow(&mut self, picks: &[Pick]) -> OrHalt<()> {
        let count = self.axes.len();
        if picks.len() > count {
            return Err(Halt::new(format!(
                "{} indexes are too many for {}",
                picks.len(),
                describe(self.kind, &self.sizes())
            )));
        }
        let dropped = |from_end: usize| {
            matches!(count.checked_sub(from_end).and_then(|axis| picks.get(axis)), Some(Pick::One(_)))
        };
        self.kind = match (self.kind, dropped(2), dropped(1)) {
            (Kind::Matrix, true, false) => Kind::RowVector,
            (Kind::Matrix, false, true) => Kind::Vector,
            (Kind::Matrix | Kind::Vector | Kind::RowVector, _, true) => Kind::Real,
            (kind, ..) => kind,
        };
        for (place, pick) in picks.iter().enumerate().rev() {
            let axis = self.axes.remove(place);
            let offsets: OrHalt<Vec<usize>> = match pick {
                Pick::One(index) => {
                    self.start += axis.offset(*index)?;
                    continue;
                }
                Pick::Range(first, last) => {
                    (*first..=last.unwrap_or(axis.len() as i64)).map(|index| axis.offset(index)).collect()
                }
                Pick::Many(indexes) => {
                    indexes.elements().iter().map(|&index| axis.offset(integer(index)?)).collect()
                }
                Pick::End | Pick::Traced(_) => unreachable!("the picks were split at ends and into cases"),
            };
            self.axes.insert(place, Axis::Listed(offsets?));
        }
        Ok(())
    }

    fn sizes(&self) -> Vec<usize> {
        self.axes.iter().map(Axis::len).collect()
    }

    fn positions(&self) -> Vec<usize> {
        self.axes.iter().fold(vec![self.start], |starts, axis| {
            let mut positions = Vec::with_capacity(starts.len() * axis.len());
            for start in starts {
                match axis {
                    Axis::Even { len, stride } => {
                        positions.extend((0..*len).map(|index| start + index * stride))
                    }
                    Axis::Listed(offsets) => positions.extend(offsets.iter().map(|offset| start + offset)),
                }
            }
            positions
        })
    }
}

/// The place of the one number that `picks` name, if they do. Loops spend most of their time here.
fn single(value: &Value, picks: &[Pick]) -> Option<usize> {
    let (mut sizes, mut place) = (value.sizes().iter(), 0);
    for pick in picks {
        match *pick {
            Pick::One(index) => {
                let size = *sizes.next()?;
                place = place * size + usize::try_from(index - 1).ok().filter(|&index| index < size)?;
            }
            Pick::End => {}
            _ => return None,
        }
    }
    sizes.next().is_none().then_some(place)
}

fn part<'t>(value: &Value<'t>, picks: &[Pick]) -> OrHalt<Value<'t>> {
    if let Value::Compound(_) = value {
        return Ok(
            value.with_parts(value.parts().iter().map(|whole| part(whole, picks)).collect::<OrHalt<_>>()?)
        );
    }
    let elements = value.elements();
    if let Some(place) = single(value, picks) {
        return Ok(Value::scalar_of(value.kind(), elements[place]));
    }
    let view = View::new(value, picks)?;
    Ok(Value::new(
        view.kind,
        view.sizes(),
        view.positions().into_iter().map(|place| elements[place]).collect(),
    ))
}

/// Writes `value` to the part of `whole` that `picks` name, where `condition` holds.
pub(super) fn write<'t>(
    whole: &mut Value<'t>,
    picks: &[Pick],
    condition: Real<'t>,
    value: &Value<'t>,
) -> OrHalt<()> {
    if let Value::Compound(_) = whole {
        let mut parts = whole.parts_mut().iter_mut().zip(value.parts());
        return parts.try_for_each(|(whole, value)| write(whole, picks, condition, value));
    }
    let store = |cell: &mut Real<'t>, new: Real<'t>| *cell = condition.select(new, *cell);
    if let Some(place) = single(whole, picks) {
        store(&mut whole.elements_mut()[place], value.scalar()?);
        return Ok(());
    }
    // As in Stan, a variable with no elements takes any size.
    if picks.is_empty() && whole.elements().is_empty() && condition.is(1.0) {
        *whole = value.clone();
        return Ok(());
    }
    let view = View::new(whole, picks)?;
    check_fit(view.kind, &view.sizes(), value)?;
    let elements = whole.elements_mut();
    view.positions()
        .into_iter()
        .zip(value.elements())
        .for_each(|(place, &new)| store(&mut elements[place], new));
    Ok(())
}

/// `value[index + 1]`
pub(super) fn member<'t>(value: &Value<'t>, index: usize) -> OrHalt<Value<'t>> {
    part(value, &[Pick::One(index as i64 + 1)])
}

/// Each value that the traced picks can have, with the condition under which they have it.
fn cases<'t>(value: &Value, picks: Vec<Pick<'t>>) -> OrHalt<Vec<(Real<'t>, Vec<Pick<'t>>)>> {
    let first = |pick: &Pick<'t>| if let Pick::Traced(_) = pick { Pick::One(1) } else { pick.clone() };
    let mut cases = vec![(Real::ONE, picks.iter().map(first).collect::<Vec<_>>())];
    View::new(value, &cases[0].1)?;
    for (place, pick) in picks.iter().enumerate() {
        let Pick::Traced(traced) = *pick else { continue };
        for (condition, mut picks) in std::mem::take(&mut cases) {
            for index in 1.. {
                picks[place] = Pick::One(index);
                if View::new(value, &picks).is_err() {
                    break;
                }
                if cases.len() == MAX_CASES {
                    return Err(Halt::new(format!(
                        "an index that depends on a parameter is not supported for more than {MAX_CASES} places; sum over them instead"
                    )));
                }
                let matches =
                    Real::from(index as f64 - 0.5).less(traced).and(traced.less(index as f64 + 0.5));
                cases.push((condition.and(matches), picks.clone()));
            }
        }
    }
    Ok(cases)
}

pub(super) fn is_traced(picks: &[Pick]) -> bool {
    picks.iter().any(|pick| matches!(pick, Pick::Traced(_)))
}

impl<'t> Machine<'_, 't> {
    pub(super) fn pick(&mut self, indexes: &[Index], picks: &mut Vec<Pick<'t>>) -> OrHalt<()> {
        for index in indexes {
            picks.push(match index {
                Index::At(index) => match self.evaluate(index)? {
                    Value::Int(traced) if traced.known().is_none() => Pick::Traced(traced),
                    many @ Value::Container(_) => Pick::Many(many),
                    one => Pick::One(one.integer().map_err(|halt| halt.at(index.span))?),
                },
                Index::Range(first, last) => {
                    let mut end =
                        |end: &Option<Expression>| end.as_ref().map(|end| self.integer(end)).transpose();
                    Pick::Range(end(first)?.unwrap_or(1), end(last)?)
                }
            });
        }
        picks.push(Pick::End);
        Ok(())
    }

    /// Gathers all the brackets of `x[i][j]`, so that `x[i]` is never copied. Returns `x`.
    fn pick_all<'e>(
        &mut self,
        expression: &'e Expression,
        picks: &mut Vec<Pick<'t>>,
    ) -> OrHalt<&'e Expression> {
        let Form::Indexed { container, indexes } = &expression.form else { return Ok(expression) };
        let whole = self.pick_all(container, picks)?;
        self.pick(indexes, picks).map(|()| whole)
    }

    pub(super) fn read_indexed(&mut self, expression: &Expression) -> OrHalt<Value<'t>> {
        let mut picks = Vec::new();
        let whole = self.pick_all(expression, &mut picks)?;
        let Form::Variable(symbol) = whole.form else {
            return self.evaluate(whole).and_then(|whole| self.read(&whole, picks, expression.span));
        };
        let value = match is_traced(&picks) {
            true => self.read(&self.value(symbol).clone(), picks, expression.span)?,
            false => part(self.value(symbol), &picks)?,
        };
        self.require_intact(symbol, &value, expression.span).map(|()| value)
    }

    pub(super) fn read(&mut self, whole: &Value<'t>, picks: Vec<Pick<'t>>, span: Span) -> OrHalt<Value<'t>> {
        if !is_traced(&picks) {
            return part(whole, &picks);
        }
        let cases = self.cases(whole, picks, span)?;
        let choose = |rest: Value<'t>, (condition, picks): &(Real<'t>, Vec<Pick>)| {
            choose(*condition, &part(whole, picks)?, &rest)
        };
        cases[1..].iter().try_fold(part(whole, &cases[0].1)?, choose)
    }

    pub(super) fn cases(
        &mut self,
        whole: &Value<'t>,
        picks: Vec<Pick<'t>>,
        span: Span,
    ) -> OrHalt<Vec<(Real<'t>, Vec<Pick<'t>>)>> {
        self.locate(span);
        let cases = cases(whole, picks)?;
        let inside = cases.iter().fold(Real::ZERO, |inside, case| inside.or(case.0));
        self.context.require(inside, || "this index is always out of range".into())?;
        self.collect_requirements();
        Ok(cases)
    }
}
