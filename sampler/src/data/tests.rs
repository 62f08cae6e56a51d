//! Files as people save them: each gives the clean file's values, or a message that says why not.

use hkc_runtime::interface::{Constructor, DataType, Named};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Data, Decimal};

fn array(element: DataType) -> DataType {
    DataType::Array(Box::new(element))
}

fn maybe_real() -> DataType {
    let constructor = |name: &str, fields| Constructor { name: name.into(), fields };
    let constructors =
        vec![constructor("nothing", vec![]), constructor("just", vec![DataType::Real])];
    DataType::Sum { name: "maybe(real)".into(), constructors }
}

/// The inputs' values and then the remarks, or the error.
fn bound(data: Data, inputs: &[(&str, DataType)]) -> String {
    let inputs: Vec<Named> = inputs
        .iter()
        .map(|(name, data_type)| Named { name: name.to_string(), data_type: data_type.clone() })
        .collect();
    match data.bind(&inputs, None, true) {
        Err(error) => format!("error: {error}"),
        Ok(bound) => {
            let values = inputs.iter().zip(bound.values).map(|(input, words)| {
                super::words::deserialise(&input.data_type, &mut words.unwrap().into_iter())
                    .to_string()
            });
            let warnings =
                bound.remarks.warnings.iter().map(|warning| format!("\nwarning: {warning}"));
            let notes = bound.remarks.notes.iter().map(|note| format!("\nnote: {note}"));
            Vec::from_iter(values).join(" ") + &warnings.chain(notes).collect::<String>()
        }
    }
}

fn file(bytes: impl AsRef<[u8]>) -> Data {
    Data::new().contents("f", bytes.as_ref())
}

fn trial(bytes: impl AsRef<[u8]>) -> String {
    let inputs = [
        ("dose", array(DataType::Real)),
        ("n_ill", array(DataType::Nat)),
        ("cured", array(DataType::Bool)),
    ];
    bound(file(bytes), &inputs)
}

fn column(text: &str, element: DataType) -> String {
    bound(file(text), &[("y", array(element))])
}

#[test]
fn every_dialect_gives_the_clean_result() {
    let clean = "dose,n_ill,cured\n1.5,3,1\n-0.25,0,0\n";
    let utf16: Vec<u8> =
        format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [&[u8]; 17] = [
        clean.as_bytes(),
        &utf16,
        b"\xef\xbb\xbfdose,n_ill,cured\r\n1.5,3.0,TRUE\r\n-2.5e-1,0,FALSE",
        b"dose,n_ill,cured\r1.5,3,yes\r\r-0.25,0,No\r,,\r",
        b"Dose;N ill;Cured;Caf\xe9\n1,5;3;1;\xe9t\xe9\n-0,25;0;0;NA\n",
        b"sep=;\ndose;n_ill;cured\n1.5;3;1\n-0.25;0;0\n",
        b"dose\tnote\tn_ill\tcured\n1.5\t\t3\t1\n-0.25\ta, b\t0\t0\n",
        b" \"dose\" , n_ill , cured ,\n \"1,5\" , 3 , 1 ,\n \"-0,25\" , 0 , 0 ,\n",
        b"Dose\n\nExported: 2024, by hand\ndose,n_ill,cured\n1.5,3,1\n-0.25,0,0\n",
        b"Trial of dose,,\n,,\ndose,n_ill,cured\n1.5,3,1\n-0.25,0,0\n",
        b"\"\",\"dose\",\"n_ill\",\"cured\"\n\"1\",1.5,3,TRUE\n\"2\",-0.25,0,FALSE\n",
        b"\"dose\" \"n_ill\" \"cured\"\n\"1\" 1.5 3 T\n\"2\" -0.25 0 F\n",
        b"dose   n_ill  cured  \n 1.5     3      1\n-0.25    0      0 \n",
        b"note,dose,n_ill,cured\n\"two\nlines\",1.5,3,1\ndose,-0.25,0,0\n",
        b"# a remark\ndose,n_ill,cured\n1.5,3,1\n# another\n-0.25,0,0\n",
        br#"{"x": [NaN], "dose": [1.5, -0.25], "N_ill": [3.0, 0], "cured": [true, 0]}"#,
        br#"{"dose": ["1.5", "-0.25"], "n_ill": ["3", "0"], "cured": [1, false]}"#,
    ];
    for bytes in files {
        let found = trial(bytes);
        let context = format!("{}\n{found}", String::from_utf8_lossy(bytes));
        assert_eq!(found.lines().next(), Some("[1.5, -0.25] [3, 0] [true, false]"), "{context}");
        assert!(!found.contains("warning"), "{context}");
    }
}

#[test]
fn faults_and_doubts_name_their_place() {
    let header = "dose,n_ill,cured\n";
    let rows = [
        "1,2,1\n,2,1",
        "NA,2,1",
        "1,2.5,1",
        "1,-2,1",
        "1,2,maybe",
        "1,5,2,1",
        "mg,n,y\n1,2,1",
        "1,2",
        "1,2,1\n\"1,2,1\n1,2,1",
        "1,kg,1\n1,2,1",
        "",
    ];
    let files = [
        "Dosage,n_ill\n1,2",
        "1,2,1\n3,4,0",
        "dose,Dose,dose,n_ill,cured\n1,1,1,1,1",
        " \n",
        "PK\x03\x04",
        "x,dose,n_ill,cured,note\na,1,2,1\nTotal,1,2,1,b",
        "[{\"dose\": 1}]",
        "{\"dose\": [1,]}",
        r#"{"dose": [1, null], "n_ill": [], "cured": []}"#,
        r#"{"dose": 1, "n_ill": [], "cured": []}"#,
        r#"{"dose": [1, 2], "n_ill": [1], "cured": [1, 0]}"#,
    ];
    let all = rows.iter().map(|rows| format!("{header}{rows}")).chain(files.map(String::from));
    let shown: String = all.map(|text| format!("{text:?}\n{}\n\n", trial(&text))).collect();
    insta::assert_snapshot!(shown);
}

#[test]
fn a_comma_is_never_guessed_to_mark_thousands() {
    let ambiguous = "x,y\n1,\"1,250\"\n2,\"2,500\"\n";
    assert!(
        column(ambiguous, DataType::Real).contains("row 2, column `y`: in `1,250`, `,` may mark")
    );
    let stated = |mark| bound(file(ambiguous).decimal(mark), &[("y", array(DataType::Real))]);
    assert_eq!(stated(Decimal::Point), "[1250.0, 2500.0]");
    assert_eq!(stated(Decimal::Comma), "[1.25, 2.5]");
    assert!(
        column("x;y\n1;1,5\n2;1.250\n", DataType::Real).contains("row 3, column `y`: in `1.250`")
    );
    assert!(column("x;y\n1;1.5\n2;2,5\n", DataType::Real).contains("`2,5` has a decimal comma"));
    assert!(column("y\n1,5\n2,25\n3\n", DataType::Real).starts_with("[1.5, 2.25, 3.0]\nnote"));
}

#[test]
fn a_gap_in_a_lone_column_is_not_silent() {
    assert!(column("y\n1\n\n2\n\n", DataType::Nat).starts_with("[1, 2]\nwarning: f, row 3: blank"));
    assert!(
        column("y\n1\n\"\"\n2\n", DataType::Nat).contains("row 3, column `y`: a value is missing")
    );
}

#[test]
fn a_maybe_takes_missing_cells() {
    let expected = "[just(1.5), nothing, nothing]";
    assert_eq!(column("x,y\na,1.5\nb,\nc,NA\n", maybe_real()), expected);
    assert_eq!(column(r#"{"y": [1.5, null, "nothing"]}"#, maybe_real()), expected);
}

#[test]
fn columns_that_share_labels_share_their_coding() {
    let data = file("winner,loser,court\nZoë,Ann,grass\nBob,Zoe\u{308},clay\n");
    let inputs = ["winner", "loser", "court"].map(|name| (name, array(DataType::Nat)));
    assert_eq!(
        bound(data, &inputs),
        "[2, 1] [0, 2] [1, 0]\n\
         note: labels in `winner`, `loser` are coded 0 = Ann, 1 = Bob, 2 = Zoë\n\
         note: labels in `court` are coded 0 = clay, 1 = grass"
    );
}

#[test]
fn values_override_and_rename_entries() {
    let inputs = [("n", DataType::Nat), ("x", array(DataType::Real))];
    let named = |text: &str| text.parse::<crate::Value>().unwrap();
    let data = || file("n,x,Weight (kg)\n7,1,60\n7,2,70\n");
    assert_eq!(bound(data(), &inputs), "7 [1.0, 2.0]");
    assert_eq!(
        bound(data().set("n", 3).set("x", named("\"Weight (kg)\"")), &inputs),
        "3 [60.0, 70.0]"
    );
    assert_eq!(bound(data().set("x", named("Weight (kg)")), &inputs), "7 [60.0, 70.0]");
    assert!(bound(data().set("m", 3), &inputs).contains("no input `m`; it takes `n`, `x`"));
    assert!(
        bound(data().set("n", named("x")), &inputs)
            .contains("wants one nat, but the 2 rows differ")
    );
    let both = [("N", DataType::Nat), ("n", DataType::Nat)];
    assert!(bound(file(r#"{"N": 3}"#), &both).contains("no value for the input `n`"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn every_row_is_read(
        rows in prop::collection::vec((-1e9..1e9f64, "[a-z ,;\t\"\n]{0,6}"), 1..30),
        separator in "[,;\t]",
        end in "\n|\r\n|\r",
    ) {
        let line = |(y, note): &(f64, String)| {
            format!("\"{}\"{separator}{y:?}{end}", note.replace('"', "\"\""))
        };
        let text = format!("note{separator}y{end}{}", rows.iter().map(line).collect::<String>());
        let expected = crate::Value::from(Vec::from_iter(rows.iter().map(|row| row.0))).to_string();
        let found = column(&text, DataType::Real);
        prop_assert_eq!(found.lines().next(), Some(expected.as_str()));
    }
}
