//! Draws a plot as SVG, with Plotters.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::scale::{Scale, short};
use super::{Line, Plot, Quartiles, Shape};
use crate::cli::values::printable;

/// Plotters has whole coordinates, so a pixel is this many of them.
const FINE: i32 = 4;
const INK: RGBColor = RGBColor(0x1c, 0x25, 0x33);
const FAINT: RGBColor = RGBColor(0x5b, 0x66, 0x78);
const GRID: RGBColor = RGBColor(0xe6, 0xe9, 0xef);
const COLOURS: [RGBColor; super::MOST_LINES] = [
    RGBColor(0x25, 0x63, 0xc9),
    RGBColor(0xe8, 0x80, 0x1a),
    RGBColor(0x14, 0x96, 0x7a),
    RGBColor(0xc8, 0x3e, 0x6b),
    RGBColor(0x7c, 0x5c, 0xc4),
    RGBColor(0x4a, 0xb3, 0xdc),
    RGBColor(0x8f, 0x6b, 0x32),
    RGBColor(0x55, 0x5f, 0x6e),
];
/// The width of a letter of a label, in pixels.
const LETTER: f64 = 6.3;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Scale, Scale>>;
type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

/// The SVG backend divides a size by 1.24.
fn font(pixels: f64, colour: &RGBColor) -> TextStyle<'_> {
    ("sans-serif", pixels * 1.24 * f64::from(FINE)).into_font().color(colour)
}

fn colour(line: usize) -> RGBColor {
    COLOURS[line % COLOURS.len()]
}

fn clipped(text: &str, letters: usize) -> String {
    let text = printable(text);
    if text.chars().count() <= letters { text } else { text.chars().take(letters.max(1) - 1).chain(['…']).collect() }
}

impl Plot {
    /// Its `data-x` gives the left and right edges of the frame in pixels, and the values of `x` there.
    pub fn svg(&self, width: u32, height: u32) -> String {
        let (mut body, fine) = (String::new(), (width * FINE as u32, height * FINE as u32));
        let frame = self.draw(&SVGBackend::with_string(&mut body, fine).into_drawing_area(), width as usize);
        let frame = frame.expect("a string takes all that is written to it");
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {} {}" data-x="{frame}" stroke-linejoin="round" role="img">{}"#,
            fine.0,
            fine.1,
            body.split_once('>').map_or("</svg>", |(_, inside)| inside)
        )
    }

    fn draw(&self, area: &Area<'_>, width: usize) -> Drawn<String> {
        area.fill(&WHITE)?;
        area.draw_text(&clipped(&self.title, (width - 90) * 2 / 15), &font(13.5, &INK), (14 * FINE, 13 * FINE))?;
        let (top, (x, y)) = (self.legend(area, width)?, self.scales(width));
        let letters = y.ticks.iter().map(|(_, label)| label.chars().count()).max().unwrap_or(1);
        let range = x.range.clone();
        let mut chart = ChartBuilder::on(area)
            .margin(8 * FINE)
            .margin_top(top * FINE)
            .margin_right(20 * FINE)
            .x_label_area_size(38 * FINE)
            .y_label_area_size((30 + (letters.max(3) as f64 * LETTER) as i32) * FINE)
            .build_cartesian_2d(x, y)?;
        let mut mesh = chart.configure_mesh();
        if matches!(self.shape, Shape::Matrix { .. }) {
            mesh.disable_y_mesh();
        }
        mesh.disable_x_mesh().bold_line_style(GRID.stroke_width(FINE as u32)).axis_style(TRANSPARENT);
        mesh.set_all_tick_mark_size(3 * FINE).label_style(font(11.0, &FAINT)).axis_desc_style(font(11.0, &FAINT));
        mesh.x_desc(clipped(&self.x_label, 60)).y_desc(clipped(&self.y_label, 30)).draw()?;
        match &self.shape {
            Shape::Curves(lines) => draw_curves(&mut chart, lines),
            Shape::Marks { lines, .. } => draw_marks(&mut chart, lines),
            Shape::Boxes(boxes) => draw_boxes(&mut chart, boxes),
            Shape::Matrix { size, cells } => draw_matrix(&mut chart, *size, cells),
        }?;
        let (pixels, _) = chart.plotting_area().get_pixel_range();
        Ok(format!("{} {} {:e} {:e}", pixels.start / FINE, pixels.end / FINE, range.start, range.end))
    }

    /// Returns the pixel below it.
    fn legend(&self, area: &Area<'_>, width: usize) -> Drawn<i32> {
        let names: Vec<_> = match &self.shape {
            Shape::Curves(lines) | Shape::Marks { lines, .. } => {
                lines.iter().map(|line| &line.name).enumerate().collect()
            }
            _ => Vec::new(),
        };
        let (mut x, mut y) = (14, 40);
        for (line, name) in names.iter().filter(|_| names.len() > 1) {
            let name = clipped(name, width / 8);
            let length = 26 + (name.chars().count() as f64 * LETTER * 0.92) as i32;
            if x > 14 && x + length > width as i32 {
                (x, y) = (14, y + 15);
            }
            area.draw(&Circle::new(((x + 4) * FINE, y * FINE), 4 * FINE, colour(*line).filled()))?;
            let style = font(11.0, &FAINT).pos(Pos::new(HPos::Left, VPos::Center));
            area.draw_text(&name, &style, ((x + 12) * FINE, y * FINE))?;
            x += length;
        }
        Ok(if names.len() > 1 { y + 14 } else { y })
    }

    fn scales(&self, width: usize) -> (Scale, Scale) {
        let points = |lines: &[Line]| Vec::from_iter(lines.iter().flat_map(|line| line.points.clone())).into_iter();
        let named = |count: usize, name: &dyn Fn(usize) -> String| {
            let letters = ((width - 80) as f64 / count.clamp(1, 10) as f64 / LETTER) as usize;
            Scale::of_names(count, 10, |at| clipped(&name(at), letters))
        };
        match &self.shape {
            Shape::Curves(lines) => (
                Scale::linear(points(lines).map(|it| it.x), 0.0, width / 60),
                Scale::linear(points(lines).map(|it| it.y).chain([0.0]), 0.06, 6),
            ),
            Shape::Marks { lines, names } => (
                match names.len() {
                    0 => Scale::of_steps(points(lines).map(|it| it.x)),
                    count => named(count, &|at| names[at].clone()),
                },
                Scale::linear(points(lines).flat_map(|it| [it.y - it.error, it.y, it.y + it.error]), 0.06, 7),
            ),
            Shape::Boxes(boxes) => (
                named(boxes.iter().map(|it| it.slot + 1).max().unwrap_or(0), &|slot| {
                    boxes.iter().find(|it| it.slot == slot).map(|it| it.name.clone()).unwrap_or_default()
                }),
                Scale::linear(boxes.iter().flat_map(|it| it.values), 0.06, 7),
            ),
            Shape::Matrix { size, .. } => {
                (named(*size, &|at| at.to_string()), Scale::of_names(*size, 8, |at| at.to_string()))
            }
        }
    }
}

fn path(line: &Line) -> Vec<(f64, f64)> {
    line.points.iter().map(|point| (point.x, point.y)).filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
}

fn draw_curves(chart: &mut Chart<'_, '_>, lines: &[Line]) -> Drawn {
    for (at, path) in lines.iter().map(path).enumerate() {
        if let (1, Some(first), Some(last)) = (lines.len(), path.first(), path.last()) {
            let outline = Vec::from_iter(path.iter().copied().chain([(last.0, 0.0), (first.0, 0.0)]));
            chart.draw_series([Polygon::new(outline, colour(at).mix(0.08))])?;
        }
        chart.draw_series(path.last().map(|&last| Circle::new(last, 10, colour(at).filled())))?;
        chart.draw_series([PathElement::new(path, colour(at).stroke_width(6))])?;
    }
    Ok(())
}

fn draw_marks(chart: &mut Chart<'_, '_>, lines: &[Line]) -> Drawn {
    for (at, line) in lines.iter().enumerate() {
        let (pen, bars) = (colour(at).stroke_width(5), line.points.iter().filter(|point| point.error > 0.0));
        for point in bars {
            let ends = [(point.x, point.y - point.error), (point.x, point.y + point.error)];
            chart.draw_series([PathElement::new(ends, pen)])?;
            chart.draw_series(ends.map(|end| EmptyElement::at(end) + PathElement::new([(-14, 0), (14, 0)], pen)))?;
        }
        chart.draw_series([PathElement::new(path(line), colour(at).stroke_width(7))])?;
        chart.draw_series(path(line).into_iter().map(|point| Circle::new(point, 12, colour(at).filled())))?;
    }
    Ok(())
}

fn draw_boxes(chart: &mut Chart<'_, '_>, boxes: &[Quartiles]) -> Drawn {
    let lines = boxes.iter().map(|it| it.line + 1).max().unwrap_or(1) as f64;
    let room = (0.8 / lines).min(0.12 * (chart.x_range().end + 0.5));
    for Quartiles { slot, line, values: [least, lower, median, upper, most], .. } in boxes {
        let (x, half) = (*slot as f64 + (*line as f64 - (lines - 1.0) / 2.0) * room, room * 0.4);
        let across = |y: f64, half: f64| vec![(x - half, y), (x + half, y)];
        let body = [across(*lower, half), across(*upper, -half), vec![(x - half, *lower)]].concat();
        chart.draw_series([Polygon::new(body.clone(), colour(*line).mix(0.2))])?;
        let whiskers = [vec![(x, *least), (x, *lower)], vec![(x, *upper), (x, *most)]];
        let strokes = [body, across(*least, half / 2.0), across(*most, half / 2.0)].into_iter().chain(whiskers);
        chart.draw_series(strokes.map(|stroke| PathElement::new(stroke, colour(*line).stroke_width(4))))?;
        chart.draw_series([PathElement::new(across(*median, half), colour(*line).stroke_width(9))])?;
    }
    Ok(())
}

fn draw_matrix(chart: &mut Chart<'_, '_>, size: usize, cells: &[(usize, usize, f64)]) -> Drawn {
    let most = cells.iter().map(|cell| cell.2).fold(1.0, f64::max);
    for &(x, y, value) in cells {
        let (x, y, depth) = (x as f64, y as f64, 0.06 + 0.84 * value / most);
        chart.draw_series([Rectangle::new(
            [(x - 0.49, y - 0.48), (x + 0.49, y + 0.48)],
            colour(0).mix(depth).filled(),
        )])?;
        let style = font(11.5, if depth > 0.55 { &WHITE } else { &INK }).pos(Pos::new(HPos::Center, VPos::Center));
        chart.draw_series((size <= 8).then(|| Text::new(short(value, value, 3), (x, y), style)))?;
    }
    Ok(())
}
