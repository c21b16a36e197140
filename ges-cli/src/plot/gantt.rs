//! A Gantt chart: a row for each core, with a bar for each stretch of real time in which the core runs an event.

use std::ops::Range;

use ges_core::sort;
use plotters_backend::text_anchor::{HPos, VPos};

use super::canvas::{Canvas, Colour, PIXEL, Position, rgb};
use super::chart::{INK, colour};
use super::data::MOST_LINES;
use super::draw::{GRID, LABEL_GAP, MARGIN, draw_legend, draw_title, label_font, with_opening_tag};
use super::scale::Scale;

/// The colour of all kinds beyond those that have their own.
const OTHER: Colour = rgb(0xb4, 0xbc, 0xc8);
/// The kinds with a colour of their own. The last colour of lines is too close to that of the mark.
const MOST_KINDS: usize = MOST_LINES - 1;
/// The bounds of a row's height, and the height that all rows have if they can, in pixels.
const ROW_HEIGHTS: [i32; 2] = [4, 34];
const ALL_ROWS: i32 = 420;
/// The space above the rows, for the title and two lines of legend, and below them, in pixels.
const ABOVE: i32 = 70;
const BELOW: i32 = 46;

pub(crate) struct Gantt {
    pub title: String,
    pub rows: usize,
    /// The end of the time axis, in seconds.
    pub end: f64,
    /// The name of each kind of span, the most important first.
    pub kinds: Vec<String>,
    /// What the mark on a span means.
    pub mark: String,
    pub spans: Vec<Span>,
}

pub(crate) struct Span {
    pub row: usize,
    /// The start and the end, in seconds.
    pub time: Range<f64>,
    pub kind: usize,
    pub is_marked: bool,
}

/// A span on the canvas.
struct Piece {
    row: usize,
    columns: Range<i32>,
    kind: usize,
}

fn colour_of(kind: usize) -> Colour {
    if kind < MOST_KINDS { colour(kind) } else { OTHER }
}

/// Joins each piece that is narrower than a pixel to the one before it, so that the chart stays small with any number of
/// spans.
fn joined(mut pieces: Vec<Piece>) -> Vec<Piece> {
    sort::sort_by_key(&mut pieces, |piece| (piece.row, piece.columns.start));
    pieces.dedup_by(|next, last| {
        let is_thin = |piece: &Piece| piece.columns.end - piece.columns.start < 2 * PIXEL;
        let is_close: bool = next.row == last.row && next.columns.start - last.columns.end < PIXEL;
        let joins: bool = is_close && is_thin(next) && (next.kind == last.kind || is_thin(last));
        if joins {
            last.columns.end = last.columns.end.max(next.columns.end);
        }
        joins
    });
    pieces
}

impl Gantt {
    pub fn svg(&self, width: u32) -> String {
        let row_height: i32 = (ALL_ROWS / self.rows as i32).clamp(ROW_HEIGHTS[0], ROW_HEIGHTS[1]) * PIXEL;
        let size: Position = (width as i32 * PIXEL, (ABOVE + BELOW) * PIXEL + row_height * self.rows as i32);
        let mut document = String::new();
        self.draw(&mut Canvas::new(&mut document, size), size, row_height);
        with_opening_tag(&document, size, r#"class="gantt""#)
    }

    fn draw(&self, canvas: &mut Canvas<'_>, size: Position, row_height: i32) {
        let width = (size.0 / PIXEL) as usize;
        draw_title(canvas, size, &self.title);
        let named = self.kinds.iter().take(MOST_KINDS).enumerate().map(|(kind, name)| (&**name, colour_of(kind)));
        let others = (self.kinds.len() > MOST_KINDS).then_some(("others", OTHER));
        draw_legend(canvas, width, [(&*self.mark, INK)].into_iter().chain(named).chain(others));

        let (left, right): (i32, i32) = (64 * PIXEL, size.0 - 20 * PIXEL);
        let top_of = |row: usize| ABOVE * PIXEL + row as i32 * row_height;
        let scale = Scale::linear([0.0, self.end].into_iter(), 0.0, width / 90);
        for (value, label) in &scale.ticks {
            let column: i32 = scale.map(*value, left, right);
            canvas.line((column, top_of(0)), (column, top_of(self.rows)), GRID);
            canvas.text(label, (column, top_of(self.rows) + LABEL_GAP), label_font(HPos::Center, VPos::Top));
        }
        canvas.text("real time (s)", (left.midpoint(right), size.1 - MARGIN), label_font(HPos::Center, VPos::Bottom));
        for row in (0..self.rows).step_by((14 * PIXEL as usize).div_ceil(row_height as usize)) {
            let position: Position = (left - LABEL_GAP, top_of(row) + row_height / 2);
            canvas.text(&format!("core {row}"), position, label_font(HPos::Right, VPos::Center));
        }

        let piece = |span: &Span| Piece {
            row: span.row,
            columns: scale.map(span.time.start, left, right)..scale.map(span.time.end, left, right),
            kind: span.kind,
        };
        // A bar leaves a gap to the next, and a strip below it for the mark.
        let (gap, strip): (i32, i32) = (row_height / 10, (row_height / 5).max(PIXEL));
        for Piece { row, columns, kind } in joined(self.spans.iter().map(piece).collect()) {
            let end: i32 = (columns.end - PIXEL / 2).max(columns.start + PIXEL / 2);
            canvas.rectangle((columns.start, top_of(row) + gap), (end, top_of(row + 1) - gap - strip), colour_of(kind));
        }
        let marks = self.spans.iter().filter(|span| span.is_marked).map(|span| Piece { kind: 0, ..piece(span) });
        for Piece { row, columns, .. } in joined(marks.collect()) {
            let end: i32 = (columns.end - PIXEL / 2).max(columns.start + 2 * PIXEL);
            canvas.rectangle((columns.start, top_of(row + 1) - gap - strip), (end, top_of(row + 1) - gap), INK);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rectangles(spans: impl Iterator<Item = (Range<f64>, bool)>) -> usize {
        let spans = spans.map(|(time, is_marked)| Span { row: 0, time, kind: 0, is_marked }).collect();
        let text = "<b>".to_owned();
        let svg =
            Gantt { title: text.clone(), rows: 2, end: 1.0, kinds: vec![text.clone()], mark: text, spans }.svg(1000);
        assert!(!svg.contains("<b>"));
        svg.matches("<rect").count() - 1
    }

    #[test]
    fn each_wide_span_and_each_mark_has_a_rectangle_and_thin_neighbours_share_one() {
        let parts = |count: u32| {
            (0..count).map(move |at| f64::from(at) / f64::from(count)..f64::from(at + 1) / f64::from(count))
        };
        assert_eq!(rectangles(parts(10).zip([true, false].into_iter().cycle())), 15);
        assert_eq!(rectangles(parts(100_000).map(|time| (time, false))), 1);
    }
}
