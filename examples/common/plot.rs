//! The few kinds of picture that the paper has.

use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::Outcome;

const SIZE: (u32, u32) = (420, 380);
const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167)];
const FONT: (&str, u32) = ("sans-serif", 16);

pub type Point = (f64, f64);
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

pub struct Panel {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub marks: Marks,
}

pub enum Marks {
    Lines(Vec<(String, Vec<Point>)>),
    /// Meeting times: quartiles, with whiskers to the extremes.
    Boxes(Vec<(String, Vec<usize>)>),
    /// Meeting times, as a share of the pairs in each bin of this width.
    Histograms(usize, Vec<(String, Vec<usize>)>),
    /// Values on a square grid over the unit square, the second index fastest, under some points.
    Map(Vec<f64>, Vec<Point>),
    Scatter(Vec<Point>),
}

impl Panel {
    pub fn new(title: &str, x_label: &str, y_label: &str, marks: Marks) -> Self {
        Self { title: title.into(), x_label: x_label.into(), y_label: y_label.into(), marks }
    }

    pub fn boxes(title: &str, x_label: &str, boxes: Vec<(String, Vec<usize>)>) -> Self {
        Self::new(title, x_label, "meeting time", Marks::Boxes(boxes))
    }

    fn frame<'a, 'b>(
        &self,
        area: &'a DrawingArea<SVGBackend<'b>, Shift>,
        x: Range<f64>,
        y: Range<f64>,
        names: &[&str],
    ) -> Outcome<Chart<'a, 'b>> {
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, FONT)
            .margin(14)
            .x_label_area_size(42)
            .y_label_area_size(68)
            .build_cartesian_2d(x, y)?;
        let number = |value: &f64| ((value * 1e6).round() / 1e6 + 0.0).to_string();
        let name = |x: &f64| {
            names.get(*x as usize).filter(|_| x.fract() == 0.0).map_or(String::new(), |name| name.to_string())
        };
        (chart.configure_mesh().max_light_lines(0).bold_line_style(RGBColor(230, 230, 230)))
            .x_labels(if names.is_empty() { 6 } else { names.len() + 1 })
            .x_label_formatter(if names.is_empty() { &number } else { &name })
            .y_label_formatter(&number)
            .label_style(("sans-serif", 14))
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .axis_desc_style(FONT)
            .draw()?;
        Ok(chart)
    }

    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> Outcome {
        match &self.marks {
            Marks::Lines(series) => self.lines(area, series, true),
            Marks::Histograms(width, series) => {
                let outlines: Vec<_> =
                    series.iter().map(|(name, times)| (name.clone(), outline(times, *width))).collect();
                self.lines(area, &outlines, false)
            }
            Marks::Boxes(boxes) => self.draw_boxes(area, boxes),
            Marks::Scatter(points) => {
                let mut chart = self.frame(
                    area,
                    span(points.iter().map(|p| p.0)),
                    span(points.iter().map(|p| p.1)),
                    &[],
                )?;
                chart.draw_series(
                    points.iter().map(|&point| Circle::new(point, 2, COLOURS[0].mix(0.5).filled())),
                )?;
                Ok(())
            }
            Marks::Map(values, points) => {
                let (side, range) = (values.len().isqrt(), span(values.iter().copied()));
                let corner = |cell: usize, end: usize| {
                    ((cell / side + end) as f64 / side as f64, (cell % side + end) as f64 / side as f64)
                };
                let colour =
                    |value: f64| ViridisRGB::get_color_normalized(value, range.start, range.end).filled();
                let mut chart = self.frame(area, 0.0..1.0, 0.0..1.0, &[])?;
                chart.draw_series(values.iter().enumerate().map(|(cell, &value)| {
                    Rectangle::new([corner(cell, 0), corner(cell, 1)], colour(value))
                }))?;
                chart.draw_series(points.iter().map(|&point| Circle::new(point, 2, WHITE.filled())))?;
                Ok(())
            }
        }
    }

    fn lines(
        &self,
        area: &DrawingArea<SVGBackend, Shift>,
        series: &[(String, Vec<Point>)],
        dots: bool,
    ) -> Outcome {
        let points = || series.iter().flat_map(|series| &series.1);
        let mut chart =
            self.frame(area, span(points().map(|p| p.0)), span(points().map(|p| p.1).chain([0.0])), &[])?;
        for ((name, points), colour) in series.iter().zip(COLOURS) {
            let line = LineSeries::new(points.clone(), colour.filled().stroke_width(2)).point_size(if dots {
                3
            } else {
                0
            });
            chart
                .draw_series(line)?
                .label(name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 16, y)], colour.stroke_width(2)));
        }
        let starts_high = series
            .iter()
            .any(|series| series.1[0].1 > 0.7 * chart.y_range().end.max(0.0) && series.1[0].1 > 0.0);
        let corner = match (dots, starts_high) {
            (false, _) => SeriesLabelPosition::UpperRight,
            (true, false) => SeriesLabelPosition::UpperLeft,
            (true, true) => SeriesLabelPosition::LowerRight,
        };
        if series.len() > 1 {
            chart
                .configure_series_labels()
                .position(corner)
                .label_font(FONT)
                .background_style(WHITE.mix(0.8))
                .draw()?;
        }
        Ok(())
    }

    fn draw_boxes(&self, area: &DrawingArea<SVGBackend, Shift>, boxes: &[(String, Vec<usize>)]) -> Outcome {
        let names: Vec<&str> = boxes.iter().map(|(name, _)| name.as_str()).collect();
        let heights = span(boxes.iter().flat_map(|(_, times)| times).map(|&time| time as f64).chain([0.0]));
        let mut chart = self.frame(area, -0.5..boxes.len() as f64 - 0.5, heights, &names)?;
        for (x, (_, times)) in boxes.iter().enumerate() {
            let (x, mut times) = (x as f64, times.clone());
            times.sort_unstable();
            let [least, low, median, high, most] =
                [0, 1, 2, 3, 4].map(|quarter| times[(times.len() - 1) * quarter / 4] as f64);
            chart.draw_series([Rectangle::new(
                [(x - 0.3, low), (x + 0.3, high)],
                COLOURS[0].mix(0.4).filled(),
            )])?;
            let strokes =
                [[(x, least), (x, low)], [(x, high), (x, most)], [(x - 0.3, median), (x + 0.3, median)]];
            chart.draw_series(strokes.map(|ends| PathElement::new(ends, COLOURS[0].stroke_width(2))))?;
        }
        Ok(())
    }
}

pub fn draw(path: &Path, panels: &[Panel]) -> Outcome {
    let columns = if panels.len() == 4 { 2 } else { panels.len() };
    let rows = panels.len().div_ceil(columns);
    let page = SVGBackend::new(path, (SIZE.0 * columns as u32, SIZE.1 * rows as u32)).into_drawing_area();
    page.fill(&WHITE)?;
    panels.iter().zip(page.split_evenly((rows, columns))).try_for_each(|(panel, area)| panel.draw(&area))?;
    Ok(page.present()?)
}

/// The values' range, with a margin.
fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) =
        values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    let margin = 0.03 * (high - low).max(1e-9);
    low - margin..high + margin
}

fn outline(times: &[usize], width: usize) -> Vec<Point> {
    let bins = times.iter().max().map_or(0, |longest| longest / width + 1);
    let share = |bin| times.iter().filter(|&time| time / width == bin).count() as f64 / times.len() as f64;
    (0..=bins).flat_map(|bin| [bin, bin + 1].map(|edge| ((edge * width) as f64 - 0.5, share(bin)))).collect()
}
