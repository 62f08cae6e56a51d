//! Small SVG plots. Their colours come from the page's style sheet.

use super::digits::rounded;

const WIDTH: f64 = 300.0;
const LEFT: f64 = 46.0;
const RIGHT: f64 = 14.0;
const TOP: f64 = 6.0;
const BOTTOM: f64 = 22.0;

/// A range of data along one side of a plot.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub low: f64,
    pub high: f64,
    /// The least distance between ticks: 1 for integers.
    pub least_step: f64,
}

impl Axis {
    pub fn new(low: f64, high: f64) -> Axis {
        Axis { low, high, least_step: 0.0 }
    }

    /// Widens the axis to hold those of the values that are finite.
    pub fn covering(self, values: impl Iterator<Item = f64>) -> Axis {
        values.filter(|value| value.is_finite()).fold(self, |axis, value| Axis {
            low: axis.low.min(value),
            high: axis.high.max(value),
            ..axis
        })
    }

    fn share(self, value: f64) -> f64 {
        (value - self.low) / (self.high - self.low)
    }

    /// A few round values, with their labels.
    fn ticks(self) -> impl Iterator<Item = (f64, String)> {
        let rough = ((self.high - self.low) / 5.0).max(self.least_step);
        let power = 10f64.powf(rough.log10().floor());
        let multiple = [1.0, 2.0, 5.0].into_iter().find(|m| m * power >= rough).unwrap_or(10.0);
        let step = multiple * power;
        let values = (0..6).map(move |tick| ((self.low / step).ceil() + f64::from(tick)) * step);
        values.filter(move |&value| value <= self.high).map(move |v| (v, rounded(v, 1.01 * step)))
    }
}

pub(super) struct Plot {
    x: Axis,
    y: Axis,
    left: f64,
    height: f64,
    marks: String,
}

impl Plot {
    /// A plot whose vertical axis is labelled, unless it is a density's.
    pub fn new(x: Axis, y: Axis, height: f64, labels_y: bool) -> Plot {
        let left = if labels_y { LEFT } else { RIGHT };
        let mut plot = Plot { x, y, left, height, marks: String::new() };
        let (floor, right) = (height - BOTTOM, WIDTH - RIGHT);
        let mut lines = format!("M{left} {floor}H{right}");
        for (value, label) in x.ticks() {
            let at = plot.place(value, y.low).0;
            lines += &format!("M{at:.1} {floor}v4");
            plot.marks += &format!(r#"<text x="{at:.1}" y="{}">{label}</text>"#, floor + 16.0);
        }
        for (value, label) in y.ticks().filter(|_| labels_y) {
            let at = plot.place(x.low, value).1;
            lines += &format!("M{left} {at:.1}h-4");
            plot.marks += &format!(
                r#"<text class="y" x="{}" y="{:.1}">{label}</text>"#,
                left - 7.0,
                at + 4.0
            );
        }
        if labels_y {
            lines += &format!("M{left} {TOP}V{floor}");
        }
        plot.marks += &format!(r#"<path class="axis" d="{lines}"/>"#);
        plot
    }

    fn place(&self, x: f64, y: f64) -> (f64, f64) {
        let (width, floor) = (WIDTH - RIGHT - self.left, self.height - BOTTOM);
        (self.left + self.x.share(x) * width, floor - self.y.share(y) * (floor - TOP))
    }

    /// Equal bars across the whole plot. Those whose centre is not `inside` are pale.
    pub fn bars(&mut self, heights: &[f64], inside: impl Fn(f64) -> bool) {
        let step = (self.x.high - self.x.low) / heights.len() as f64;
        for (bin, &height) in heights.iter().enumerate().filter(|&(_, &height)| height > 0.0) {
            let from = self.x.low + bin as f64 * step;
            let (left, top) = self.place(from + 0.05 * step, height);
            let (right, floor) = self.place(from + 0.95 * step, 0.0);
            let class = if inside(from + step / 2.0) { "bar" } else { "bar pale" };
            let outline = format!("M{left:.1} {floor}V{top:.1}H{right:.1}V{floor}");
            self.marks += &format!(r#"<path class="{class}" d="{outline}"/>"#);
        }
    }

    /// Points outside the plot are left out.
    pub fn dots(&mut self, class: &str, points: impl Iterator<Item = (f64, f64)>) {
        let is_inside = |axis: Axis, value| (0.0..=1.0).contains(&axis.share(value));
        let dots: Vec<String> = points
            .filter(|&(x, y)| is_inside(self.x, x) && is_inside(self.y, y))
            .map(|(x, y)| self.place(x, y))
            .map(|(x, y)| format!("M{x:.1} {y:.1}h0"))
            .collect();
        // A path does not darken where it overlaps itself, so the dots go in many paths.
        for layer in dots.chunks(40) {
            self.marks += &format!(r#"<path class="{class}" d="{}"/>"#, layer.concat());
        }
    }

    pub fn line(&mut self, class: &str, points: impl Iterator<Item = (f64, f64)>) {
        let places: String = points
            .filter(|(_, y)| !y.is_nan())
            .map(|(x, y)| self.place(x, y.max(self.y.low).min(self.y.high)))
            .map(|(x, y)| format!("{x:.1},{y:.1} "))
            .collect();
        self.marks += &format!(r#"<polyline class="{class}" points="{places}"/>"#);
    }

    /// The plot under a caption, which is already escaped.
    pub fn figure(self, caption: &str) -> String {
        format!(
            "<figure><figcaption>{caption}</figcaption><svg role=\"img\" aria-label=\"{caption}\" \
             viewBox=\"0 0 {WIDTH} {}\">{}</svg></figure>\n",
            self.height, self.marks
        )
    }
}
