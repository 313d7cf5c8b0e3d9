//! A target as chains see it, which move in the coordinates of a metric.

use super::coordinates::Coordinates;
use super::{Graph, Target};

/// What an engine adds to its target. A record is the position, the point if it is asked for, the target's outputs,
/// and the gradient if it is asked for.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub coordinates: &'a Coordinates,
    /// The target's last so many coordinates are constants, which the metric leaves as they are.
    pub held: usize,
    /// The point is the target's own argument, which the metric makes of the position.
    pub reports_point: bool,
    /// With respect to the position, less its constants.
    pub reports_gradient: bool,
}

impl Frame<'_> {
    /// The one that adds nothing.
    pub const PLAIN: Self =
        Self { coordinates: &Coordinates::Identity, held: 0, reports_point: false, reports_gradient: false };
}

impl Target {
    /// The same with the `frame` written into its graph.
    pub fn in_frame(&self, frame: Frame) -> Self {
        let mut framed = match frame.coordinates {
            Coordinates::Identity if !frame.reports_point => self.clone(),
            _ => self.in_coordinates(frame),
        };
        if frame.reports_gradient {
            framed.outputs.push(framed.graph.slice(framed.gradient, 0, self.dimension - frame.held));
        }
        framed
    }

    fn in_coordinates(&self, Frame { coordinates, held, reports_point, .. }: Frame) -> Self {
        let (mut graph, moving) = (Graph::default(), self.dimension - held);
        let whole = graph.argument(0, self.dimension);
        let with_held = |graph: &mut Graph, first, of| {
            let rest = (held > 0).then(|| graph.slice(of, moving, held));
            graph.concat(&Vec::from_iter([first].into_iter().chain(rest)))
        };
        let position = graph.slice(whole, 0, moving);
        let moved = coordinates.apply(&mut graph, position);
        let point = with_held(&mut graph, moved, whole);

        let roots = [&self.terms[..], &[self.gradient], &self.outputs].concat();
        let mut terms = graph.copy_in(&self.graph, &roots, &[point]);
        let rest = terms.split_off(self.terms.len());
        let slope = graph.slice(rest[0], 0, moving);
        let pulled_back = graph.pull_back(&[(moved, slope)], &[position])[0];
        Self {
            gradient: with_held(&mut graph, pulled_back, rest[0]),
            outputs: reports_point.then_some(point).into_iter().chain(rest[1..].iter().copied()).collect(),
            plain_outputs: self.plain_outputs + usize::from(reports_point),
            graph,
            terms,
            ..*self
        }
    }
}
