package testenv

import "os"

// Long says that tests take their full size, as under scripts/long.sh, and not one that fits into CI.
var Long = os.Getenv("QUADFEED_LONG") != ""
