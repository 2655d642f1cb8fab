package main

import (
	"os"
	"strings"
)

// spreadMappings repeats --mapping before each further file that follows it, as
// the shell leaves them after a pattern such as *.ttl. Files that follow any
// other flag stay wrong arguments.
func spreadMappings(args []string) (spread []string) {
	commandSeen, inList := false, false
	for i, arg := range args {
		switch {
		case i > 0 && (args[i-1] == "--mapping" || args[i-1] == "-m"), strings.HasPrefix(arg, "--mapping="):
			inList = commandSeen
		case strings.HasPrefix(arg, "-"):
			inList = false
		case !inList:
			commandSeen = true
		default:
			if _, err := os.Stat(arg); err == nil {
				spread = append(spread, "--mapping")
			}
		}
		spread = append(spread, arg)
	}
	return spread
}
