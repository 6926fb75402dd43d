use std::fmt;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq)]
pub enum Error {
    /// The data cannot identify the model. The text gives the cause and a remedy.
    Unidentified(String),
    /// The likelihood rises for ever along a combination of these columns.
    Separation {
        /// The equation's role.
        role: &'static str,
        /// Positions among the columns as they were given.
        columns: Vec<usize>,
        /// The rows that the combination predicts without error.
        rows: Vec<usize>,
        binary: bool,
    },
    NotConverged(String),
    /// A test or an option makes no sense for this fit.
    NotApplicable(String),
    Interrupted,
}

impl Error {
    pub fn unknown(name: &str) -> Self {
        Self::NotApplicable(format!("The core does not know {name:?}, or lacks it."))
    }

    /// Says which equation a separation was found in.
    pub fn in_equation(mut self, equation: &'static str) -> Self {
        if let Self::Separation { role, .. } = &mut self {
            *role = equation;
        }
        self
    }

    /// For a separation found on some of a sample's rows, gives their positions in the whole.
    pub fn among(mut self, positions: &[usize]) -> Self {
        if let Self::Separation { rows, .. } = &mut self {
            rows.iter_mut().for_each(|row| *row = positions[*row]);
        }
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unidentified(text) | Self::NotConverged(text) | Self::NotApplicable(text) => {
                f.write_str(text)
            }
            Self::Separation { rows, .. } => {
                write!(f, "{} rows are predicted perfectly", rows.len())
            }
            Self::Interrupted => f.write_str("interrupted"),
        }
    }
}

impl std::error::Error for Error {}
