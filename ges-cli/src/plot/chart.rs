//! Draws the data of a plot within its frame.

use plotters_backend::text_anchor::{HPos, VPos};

use super::canvas::{Canvas, Colour, Font, Position, Stroke, rgb};
use super::data::{Line, MOST_LINES, Quartiles, Shape};
use super::scale::{Scale, short};

pub(super) const WHITE: Colour = rgb(0xff, 0xff, 0xff);
pub(super) const INK: Colour = rgb(0x1c, 0x25, 0x33);
const COLOURS: [Colour; MOST_LINES] = [
    rgb(0x25, 0x63, 0xc9),
    rgb(0xe8, 0x80, 0x1a),
    rgb(0x14, 0x96, 0x7a),
    rgb(0xc8, 0x3e, 0x6b),
    rgb(0x7c, 0x5c, 0xc4),
    rgb(0x4a, 0xb3, 0xdc),
    rgb(0x8f, 0x6b, 0x32),
    rgb(0x55, 0x5f, 0x6e),
];

pub(super) fn colour(line: usize) -> Colour {
    COLOURS[line % COLOURS.len()]
}

fn stroke(line: usize, width: u32) -> Stroke {
    Stroke { colour: colour(line), width }
}

/// The scales of a plot, and the edges of its frame on the canvas.
pub(super) struct Chart {
    pub x: Scale,
    pub y: Scale,
    pub left: i32,
    pub right: i32,
    pub top: i32,
    pub bottom: i32,
}

impl Chart {
    /// The distance of a value from the left of the canvas.
    pub fn column(&self, x: f64) -> i32 {
        self.x.map(x, self.left, self.right - 1)
    }

    /// The distance of a value from the top of the canvas.
    pub fn row(&self, y: f64) -> i32 {
        self.y.map(y, self.bottom - 1, self.top)
    }

    fn position(&self, x: f64, y: f64) -> Position {
        (self.column(x), self.row(y))
    }

    /// The positions of the finite points of a line.
    fn path(&self, line: &Line) -> Vec<Position> {
        let finite = line.points.iter().filter(|point| point.x.is_finite() && point.y.is_finite());
        finite.map(|point| self.position(point.x, point.y)).collect()
    }

    pub fn draw(&self, canvas: &mut Canvas<'_>, shape: &Shape) {
        match shape {
            Shape::Curves(lines) => self.draw_curves(canvas, lines),
            Shape::Marks { lines, .. } => self.draw_marks(canvas, lines),
            Shape::Boxes(boxes) => self.draw_boxes(canvas, boxes),
            Shape::Matrix { size, cells } => self.draw_matrix(canvas, *size, cells),
        }
    }

    fn draw_curves(&self, canvas: &mut Canvas<'_>, lines: &[Line]) {
        for (index, line) in lines.iter().enumerate() {
            let path = self.path(line);
            let (Some(&first), Some(&last)) = (path.first(), path.last()) else { continue };
            if lines.len() == 1 {
                let base: [Position; 2] = [(last.0, self.row(0.0)), (first.0, self.row(0.0))];
                canvas.polygon(path.iter().copied().chain(base), colour(index).mix(0.08));
            }
            canvas.circle(last, 10, colour(index));
            canvas.polyline(path, stroke(index, 6));
        }
    }

    fn draw_marks(&self, canvas: &mut Canvas<'_>, lines: &[Line]) {
        for (index, line) in lines.iter().enumerate() {
            for point in line.points.iter().filter(|point| point.error > 0.0) {
                let ends = [point.y - point.error, point.y + point.error].map(|y| self.position(point.x, y));
                canvas.polyline(ends, stroke(index, 5));
                for (column, row) in ends {
                    canvas.polyline([(column - 14, row), (column + 14, row)], stroke(index, 5));
                }
            }
            let path = self.path(line);
            canvas.polyline(path.iter().copied(), stroke(index, 7));
            for centre in path {
                canvas.circle(centre, 12, colour(index));
            }
        }
    }

    fn draw_boxes(&self, canvas: &mut Canvas<'_>, boxes: &[Quartiles]) {
        let lines = boxes.iter().map(|it| it.line + 1).max().unwrap_or(1) as f64;
        // The boxes of one slot stand side by side, and each has this much of the x axis.
        let room = (0.8 / lines).min(0.12 * (self.x.range.end + 0.5));
        let half_width = room * 0.4;
        for &Quartiles { slot, line, values: [least, lower, median, upper, most], .. } in boxes {
            let x = slot as f64 + (line as f64 - (lines - 1.0) / 2.0) * room;
            let across = |y: f64, reach: f64| [self.position(x - reach, y), self.position(x + reach, y)];
            let [lower_left, lower_right] = across(lower, half_width);
            let [upper_left, upper_right] = across(upper, half_width);
            let outline = [lower_left, lower_right, upper_right, upper_left, lower_left];
            canvas.polygon(outline, colour(line).mix(0.2));
            canvas.polyline(outline, stroke(line, 4));
            for end in [least, most] {
                canvas.polyline(across(end, half_width / 2.0), stroke(line, 4));
            }
            for whisker in [[least, lower], [upper, most]] {
                canvas.polyline(whisker.map(|y| self.position(x, y)), stroke(line, 4));
            }
            canvas.polyline(across(median, half_width), stroke(line, 9));
        }
    }

    fn draw_matrix(&self, canvas: &mut Canvas<'_>, size: usize, cells: &[(usize, usize, f64)]) {
        let most = cells.iter().map(|cell| cell.2).fold(1.0, f64::max);
        for &(x, y, value) in cells {
            let x = x as f64;
            let y = y as f64;
            let depth = 0.06 + 0.84 * value / most;
            let top_left = self.position(x - 0.49, y + 0.48);
            let bottom_right = self.position(x + 0.49, y - 0.48);
            canvas.rectangle(top_left, bottom_right, colour(0).mix(depth));
            if size <= 8 {
                let font = Font::new(11.5, if depth > 0.55 { WHITE } else { INK });
                canvas.text(&short(value, value, 3), self.position(x, y), font.anchored(HPos::Center, VPos::Center));
            }
        }
    }
}
