package store

import (
	"os"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }
