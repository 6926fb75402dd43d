use std::fmt;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq)]
pub enum Error {
    /// The data cannot identify the model. The text gives the cause and a remedy.
    Unidentified(String),
    /// The likelihood rises for ever along a combination of these columns.
    Separation {
        /// Positions among the columns as they were given.
        columns: Vec<usize>,
        /// How many rows the combination predicts without error.
        rows: usize,
        binary: bool,
    },
    NotConverged(String),
    /// A test or an option makes no sense for this fit.
    NotApplicable(String),
    Interrupted,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unidentified(text) | Self::NotConverged(text) | Self::NotApplicable(text) => {
                f.write_str(text)
            }
            Self::Separation { rows, .. } => write!(f, "{rows} rows are predicted perfectly"),
            Self::Interrupted => f.write_str("interrupted"),
        }
    }
}

impl std::error::Error for Error {}
