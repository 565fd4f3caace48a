//! Line charts as SVG: panels in two columns, under one legend.

const PANEL_WIDTH: f64 = 440.0;
const PANEL_HEIGHT: f64 = 270.0;
/// The area within a panel's axes.
const LEFT: f64 = 60.0;
const WIDTH: f64 = 350.0;
const TOP: f64 = 35.0;
const HEIGHT: f64 = 185.0;
const LEGEND_COLUMNS: usize = 4;
/// The Okabe-Ito palette, which stays distinct to colour-blind eyes.
const COLOURS: [&str; 8] = [
    "#000000", "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#999999",
];
const DASHES: [&str; 3] = ["none", "7 3", "2 2"];
/// A logarithmic axis shows this many decades at most. Smaller values sit on its floor.
const DECADES: f64 = 6.0;

pub struct Panel {
    pub title: String,
    /// For each series, its value at each point. NaN leaves a point out.
    pub lines: Vec<Vec<f64>>,
}

pub fn draw(title: &str, axis: &str, points: &[&str], series: &[&str], panels: &[Panel]) -> String {
    let header = 40.0 + 20.0 * series.len().div_ceil(LEGEND_COLUMNS) as f64;
    let (width, height) = (
        2.0 * PANEL_WIDTH,
        header + PANEL_HEIGHT * panels.len().div_ceil(2) as f64,
    );
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {height}' width='{width}' \
         font-family='sans-serif' font-size='12'>\n<rect width='100%' height='100%' fill='white'/>\n"
    );
    svg += &text(
        (width / 2.0, 22.0),
        "text-anchor='middle' font-size='15'",
        title,
    );
    for (index, name) in series.iter().enumerate() {
        let (x, y) = (
            LEFT + 200.0 * (index % LEGEND_COLUMNS) as f64,
            46.0 + 20.0 * (index / LEGEND_COLUMNS) as f64,
        );
        svg += &line(index, &[(x, y), (x + 28.0, y)]);
        svg += &text((x + 36.0, y + 4.0), "", name);
    }
    for (index, panel) in panels.iter().enumerate() {
        let (x, y) = (
            PANEL_WIDTH * (index % 2) as f64,
            header + PANEL_HEIGHT * (index / 2) as f64,
        );
        svg += &format!(
            "<g transform='translate({x} {y})'>\n{}</g>\n",
            panel.draw(axis, points)
        );
    }
    svg + "</svg>\n"
}

impl Panel {
    fn draw(&self, axis: &str, points: &[&str]) -> String {
        let scale = Scale::fitting(self.lines.iter().flatten().copied());
        let x = |point: usize| LEFT + WIDTH * (point as f64 + 0.5) / points.len() as f64;
        let y = |value: f64| TOP + HEIGHT * (1.0 - scale.fraction(value));
        let (middle, centred) = (LEFT + WIDTH / 2.0, "text-anchor='middle'");
        let mut svg = text(
            (middle, TOP - 12.0),
            "text-anchor='middle' font-weight='bold'",
            &self.title,
        );
        for &tick in &scale.ticks {
            svg += &format!("<path d='M{LEFT} {:.1}h{WIDTH}' stroke='#ddd'/>\n", y(tick));
            svg += &text(
                (LEFT - 6.0, y(tick) + 4.0),
                "text-anchor='end'",
                &(tick as f32).to_string(),
            );
        }
        for (point, label) in points.iter().enumerate() {
            svg += &text((x(point), TOP + HEIGHT + 18.0), centred, label);
        }
        svg += &text((middle, TOP + HEIGHT + 36.0), centred, axis);
        // The first series is drawn last, on top.
        for (series, values) in self.lines.iter().enumerate().rev() {
            let known = values
                .iter()
                .enumerate()
                .filter(|(_, value)| value.is_finite());
            svg += &line(
                series,
                &known
                    .map(|(point, &value)| (x(point), y(value)))
                    .collect::<Vec<_>>(),
            );
        }
        svg
    }
}

struct Scale {
    ticks: Vec<f64>,
    is_logarithmic: bool,
}

impl Scale {
    /// Linear from zero, unless the values span more than three decades.
    fn fitting(values: impl Iterator<Item = f64>) -> Self {
        let positive = values.filter(|&value| value > 0.0 && value.is_finite());
        let range = positive
            .map(|value| (value, value))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (least, most) = range.unwrap_or((1.0, 1.0));
        if most / least > 1e3 {
            let top = most.log10().ceil();
            let exponents = least.log10().floor().max(top - DECADES) as i32..=top as i32;
            return Self {
                ticks: exponents.map(|exponent| 10f64.powi(exponent)).collect(),
                is_logarithmic: true,
            };
        }
        let decade = 10f64.powf((most / 5.0).log10().floor());
        let mut steps = [1.0, 2.0, 5.0].map(|digit| digit * decade).into_iter();
        let step = steps
            .find(|step| most / step <= 6.0)
            .unwrap_or(10.0 * decade);
        let ticks = (0..=(most / step - 1e-9).ceil() as u32).map(|tick| f64::from(tick) * step);
        Self {
            ticks: ticks.collect(),
            is_logarithmic: false,
        }
    }

    fn fraction(&self, value: f64) -> f64 {
        let (first, last) = (self.ticks[0], self.ticks[self.ticks.len() - 1]);
        match self.is_logarithmic {
            true => (value.max(first) / first).ln() / (last / first).ln(),
            false => value / last,
        }
    }
}

fn line(series: usize, points: &[(f64, f64)]) -> String {
    let (colour, dashes) = (
        COLOURS[series % COLOURS.len()],
        DASHES[series % DASHES.len()],
    );
    let path: String = points
        .iter()
        .map(|(x, y)| format!("{x:.1},{y:.1} "))
        .collect();
    let dots: String = points
        .iter()
        .map(|(x, y)| format!("M{x:.1} {y:.1}h0"))
        .collect();
    format!(
        "<g stroke='{colour}' fill='none'><polyline points='{path}' stroke-width='1.8' stroke-dasharray='{dashes}'/>\
         <path d='{dots}' stroke-width='6' stroke-linecap='round'/></g>\n"
    )
}

fn text((x, y): (f64, f64), style: &str, content: &str) -> String {
    let content = content.replace('&', "&amp;").replace('<', "&lt;");
    format!("<text x='{x:.1}' y='{y:.1}' {style}>{content}</text>\n")
}
