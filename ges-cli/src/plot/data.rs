//! The data of a plot, apart from how it is drawn.

use serde_json::Value;

use crate::table::{Table, figure};

/// The number of lines that can be told apart by their colours.
pub(crate) const MOST_LINES: usize = 8;

pub(crate) struct Plot {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub shape: Shape,
}

pub(crate) enum Shape {
    /// Lines over a continuous quantity, such as time. The y axis includes zero.
    Curves(Vec<Line>),
    /// Lines with a marker at each point. If there are `names`, `x` is an index into them.
    Marks {
        lines: Vec<Line>,
        names: Vec<String>,
    },
    Boxes(Vec<Quartiles>),
    /// A square heat map, with each cell as `(x, y, value)`.
    Matrix {
        size: usize,
        cells: Vec<(usize, usize, f64)>,
    },
}

pub(crate) struct Line {
    pub name: String,
    pub points: Vec<Point>,
}

#[derive(Clone, Copy)]
pub(crate) struct Point {
    pub x: f64,
    pub y: f64,
    /// Half the length of the point's error bar.
    pub error: f64,
}

pub(crate) struct Quartiles {
    pub name: String,
    /// The position of the box along the x axis.
    pub slot: usize,
    /// The index of the line whose colour the box has.
    pub line: usize,
    /// The least value, the three quartiles, and the greatest.
    pub values: [f64; 5],
}

impl Plot {
    /// The data that the plot shows, with a row for each point.
    pub fn table(&self) -> Table {
        let x: &str = &self.x_label;
        let y: &str = &self.y_label;
        let (columns, rows): (&[&str], _) = match &self.shape {
            Shape::Curves(lines) | Shape::Marks { lines, .. } => {
                let points = lines.iter().flat_map(|line| line.points.iter().map(move |point| (line, point)));
                (
                    &["line", x, y],
                    points.map(|(line, it)| vec![line.name.clone().into(), figure(it.x), figure(it.y)]).collect(),
                )
            }
            Shape::Boxes(boxes) => {
                let row = |it: &Quartiles| [Value::from(&*it.name)].into_iter().chain(it.values.map(figure)).collect();
                (&[x, "min", "q1", "median", "q3", "max"], boxes.iter().map(row).collect())
            }
            Shape::Matrix { cells, .. } => {
                (&[y, x, "value"], cells.iter().map(|&(x, y, value)| vec![y.into(), x.into(), figure(value)]).collect())
            }
        };
        Table { columns: columns.iter().map(|&name| name.to_owned()).collect(), rows }
    }
}
