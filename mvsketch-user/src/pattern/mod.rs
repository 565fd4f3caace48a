//! A combination of field values that much of the traffic has, such as UDP from port 161 to a /22.
//!
//! A flood from forged sources has no heavy flow, but it has such a combination. It is
//! [discovered](discover) in a few thousand [samples](Sample), compared with [normal](Normal)
//! traffic, and then counted exactly. [`Forms`] writes it for other tools.

mod candidates;
mod discover;
mod forms;
mod mask;
mod normal;
mod prefix;
mod sample;
mod words;

pub use discover::{discover, sharpen};
pub use forms::Forms;
pub use mask::Pattern;
pub use normal::{Normal, Trend};
pub use sample::{Sample, Sampler, Weighed};
pub use words::in_words;
