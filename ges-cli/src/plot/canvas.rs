//! Writes lines, shapes and text as SVG, through `plotters-svg`, which escapes the text.
//!
//! The `plotters` crate itself is not used. It turns on the feature `std` of `num-traits`, with which `rand_distr` would
//! call the platform's maths in every model.

use std::convert::Infallible;

use plotters_backend::text_anchor::{HPos, Pos, VPos};
use plotters_backend::{
    BackendColor, BackendStyle, BackendTextStyle, DrawingBackend, DrawingErrorKind, FontFamily, FontTransform,
};
use plotters_svg::SVGBackend;

/// The backend has whole coordinates, so a pixel is this many units of the canvas.
pub(super) const PIXEL: i32 = 4;

/// The distances from the left and from the top, in units of the canvas.
pub(super) type Position = (i32, i32);

pub(super) type Colour = BackendColor;

pub(super) const fn rgb(red: u8, green: u8, blue: u8) -> Colour {
    Colour { alpha: 1.0, rgb: (red, green, blue) }
}

#[derive(Clone, Copy)]
pub(super) struct Stroke {
    pub colour: Colour,
    /// The width of the line, in units of the canvas.
    pub width: u32,
}

impl BackendStyle for Stroke {
    fn color(&self) -> Colour {
        self.colour
    }

    fn stroke_width(&self) -> u32 {
        self.width
    }
}

#[derive(Clone, Copy)]
pub(super) struct Font {
    pixels: f64,
    colour: Colour,
    anchor: Pos,
    runs_upwards: bool,
}

impl Font {
    /// Text in this font has its top left corner at the position that it is given.
    pub fn new(pixels: f64, colour: Colour) -> Self {
        Self { pixels, colour, anchor: Pos::new(HPos::Left, VPos::Top), runs_upwards: false }
    }

    /// Chooses the point of the text that lies at its position.
    pub fn anchored(self, horizontal: HPos, vertical: VPos) -> Self {
        Self { anchor: Pos::new(horizontal, vertical), ..self }
    }

    pub fn upwards(self) -> Self {
        Self { runs_upwards: true, ..self }
    }
}

/// The SVG backend leaves it to the viewer to measure and rasterise text, so it calls neither `layout_box` nor `draw`.
impl BackendTextStyle for Font {
    type FontError = Infallible;

    fn color(&self) -> Colour {
        self.colour
    }

    /// The SVG backend divides a size by 1.24.
    fn size(&self) -> f64 {
        self.pixels * 1.24 * f64::from(PIXEL)
    }

    fn transform(&self) -> FontTransform {
        if self.runs_upwards { FontTransform::Rotate270 } else { FontTransform::None }
    }

    fn anchor(&self) -> Pos {
        self.anchor
    }

    fn family(&self) -> FontFamily<'_> {
        FontFamily::SansSerif
    }

    fn layout_box(&self, _: &str) -> Result<(Position, Position), Infallible> {
        Ok(Default::default())
    }

    fn draw<E, F>(&self, _: &str, _: Position, _: F) -> Result<Result<(), E>, Infallible> {
        Ok(Ok(()))
    }
}

pub(super) struct Canvas<'a>(SVGBackend<'a>);

impl<'a> Canvas<'a> {
    /// The document in `svg` is complete once the canvas has been dropped.
    pub fn new(svg: &'a mut String, (width, height): Position) -> Self {
        Self(SVGBackend::with_string(svg, (width.unsigned_abs(), height.unsigned_abs())))
    }

    pub fn line(&mut self, from: Position, to: Position, stroke: Stroke) {
        written(self.0.draw_line(from, to, &stroke));
    }

    pub fn polyline(&mut self, points: impl IntoIterator<Item = Position>, stroke: Stroke) {
        written(self.0.draw_path(points, &stroke));
    }

    pub fn polygon(&mut self, corners: impl IntoIterator<Item = Position>, fill: Colour) {
        written(self.0.fill_polygon(corners, &fill));
    }

    pub fn rectangle(&mut self, top_left: Position, bottom_right: Position, fill: Colour) {
        written(self.0.draw_rect(top_left, bottom_right, &fill, true));
    }

    pub fn circle(&mut self, centre: Position, radius: u32, fill: Colour) {
        written(self.0.draw_circle(centre, radius, &fill, true));
    }

    pub fn text(&mut self, text: &str, position: Position, font: Font) {
        written(self.0.draw_text(text, &font, position));
    }
}

fn written(result: Result<(), DrawingErrorKind<std::io::Error>>) {
    result.expect("a string takes all that is written to it");
}
