package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/spf13/viper"

	"github.com/quadfeed/quadfeed/internal/suggest"
)

const (
	defaultConfigFile = "quadfeed.yaml"

	requiredAnnotation = "quadfeed_required"
	secretAnnotation   = "quadfeed_secret"
)

// require marks flags that must be set, in any of the three ways.
func require(flags *pflag.FlagSet, names ...string) {
	for _, name := range names {
		_ = flags.SetAnnotation(name, requiredAnnotation, []string{}) // It fails only for a flag that does not exist.
		flags.Lookup(name).Usage += " (required)"
	}
}

// secretVar adds a flag whose value is never shown, and a twin with -file that reads it from a file.
func secretVar(flags *pflag.FlagSet, value *string, name, usage string) {
	flags.StringVar(value, name, "", usage)
	flags.String(name+"-file", "", "`file` that holds --"+name)
	_ = flags.SetAnnotation(name, secretAnnotation, []string{})
}

// configure fills the flags that were not given from the environment, and then from the settings file.
func (a *app) configure(cmd *cobra.Command) error {
	settings := viper.New()
	settings.SetEnvPrefix("QUADFEED")
	settings.SetEnvKeyReplacer(strings.NewReplacer("-", "_"))
	settings.AutomaticEnv()
	if a.configFile == "" {
		a.configFile = settings.GetString("config")
	}
	if err := a.readConfigFile(cmd.Root(), settings); err != nil {
		return err
	}
	if err := settings.MergeConfigMap(settings.GetStringMap(cmd.Name())); err != nil {
		return err
	}
	flags := cmd.Flags()
	given := map[string]int{}
	var problems []error
	flags.VisitAll(func(flag *pflag.Flag) {
		if given[flag.Name] = origin(flag, settings); given[flag.Name] != fromFlag && given[flag.Name] != unset {
			problems = append(problems, a.setFrom(flags, flag, settings.Get(flag.Name), given[flag.Name]))
		}
	})
	flags.VisitAll(func(flag *pflag.Flag) {
		if _, secret := flag.Annotations[secretAnnotation]; secret {
			problems = append(problems, readSecret(flags, flag, given))
		}
		if _, required := flag.Annotations[requiredAnnotation]; required && slices.Contains([]string{"", "[]"}, flag.Value.String()) {
			problems = append(problems, fmt.Errorf("--%s is required (or %s, or %s in %s)", flag.Name, variable(flag), flag.Name, defaultConfigFile))
		}
	})
	return errors.Join(problems...)
}

// Where a setting comes from. A later one wins.
const (
	unset = iota
	fromFile
	fromEnvironment
	fromFlag
)

func variable(flag *pflag.Flag) string {
	return "QUADFEED_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
}

func origin(flag *pflag.Flag, settings *viper.Viper) int {
	switch {
	case flag.Changed:
		return fromFlag
	case flag.Name == "help" || flag.Name == "version":
		return unset
	case os.Getenv(variable(flag)) != "":
		return fromEnvironment
	case settings.IsSet(flag.Name):
		return fromFile
	}
	return unset
}

func (a *app) setFrom(flags *pflag.FlagSet, flag *pflag.Flag, value any, from int) error {
	where := a.configFile + ": " + flag.Name
	if from == fromEnvironment {
		where = variable(flag)
	}
	_, isList := flag.Value.(pflag.SliceValue)
	items, listed := value.([]any)
	switch {
	case listed && !isList:
		return fmt.Errorf("%s takes one value, not a list", where)
	case isList && from == fromEnvironment:
		for item := range strings.SplitSeq(fmt.Sprint(value), ",") {
			items = append(items, strings.TrimSpace(item))
		}
	case !listed:
		items = []any{value}
	}
	for _, item := range items {
		text := fmt.Sprint(item)
		if flag.Value.Type() == "bool" {
			text = strings.NewReplacer("yes", "true", "no", "false", "on", "true", "off", "false").Replace(strings.ToLower(text))
		}
		if err := flags.Set(flag.Name, text); err != nil {
			return fmt.Errorf("%s: %w", where, err)
		}
	}
	return nil
}

func readSecret(flags *pflag.FlagSet, flag *pflag.Flag, given map[string]int) error {
	twin := flag.Name + "-file"
	switch {
	case given[twin] == unset || given[twin] < given[flag.Name]:
		return nil
	case given[twin] == given[flag.Name]:
		return fmt.Errorf("give --%s or --%s, not both", flag.Name, twin)
	}
	content, err := os.ReadFile(flags.Lookup(twin).Value.String())
	if err != nil {
		return fmt.Errorf("--%s: %w", twin, err)
	}
	return flags.Set(flag.Name, strings.TrimRight(strings.TrimPrefix(string(content), "\ufeff"), "\r\n"))
}

// readConfigFile refuses a key that no command knows. One file serves all commands,
// so each ignores the others' keys. Those under a command's name are for it alone.
func (a *app) readConfigFile(root *cobra.Command, settings *viper.Viper) error {
	named := a.configFile != ""
	if !named {
		a.configFile = defaultConfigFile
	}
	settings.SetConfigFile(a.configFile)
	settings.SetConfigType("yaml")
	if err := settings.ReadInConfig(); errors.Is(err, fs.ErrNotExist) && !named {
		return nil
	} else if err != nil {
		return fmt.Errorf("%s: %s", a.configFile, describeYAMLError(err))
	}
	var known []string
	for _, cmd := range append(root.Commands(), root) {
		add := func(flag *pflag.Flag) { known = append(known, flag.Name, cmd.Name()+"."+flag.Name) }
		cmd.LocalFlags().VisitAll(add)
		cmd.InheritedFlags().VisitAll(add)
	}
	var problems []error
	for _, key := range slices.Sorted(slices.Values(settings.AllKeys())) {
		if slices.Contains(known, key) {
			continue
		}
		problem := fmt.Sprintf("%s: there is no setting %q", a.configFile, key)
		if nearest := suggest.Nearest(key, known); nearest != "" {
			problem += fmt.Sprintf("; did you mean %q?", nearest)
		}
		problems = append(problems, errors.New(problem))
	}
	return errors.Join(problems...)
}

// describeYAMLError drops the text that the parser quotes, which may be a password.
func describeYAMLError(err error) string {
	text := strings.TrimPrefix(err.Error(), "While parsing config: ")
	if strings.Contains(text, "UTF-8") {
		return text + "; save the file as UTF-8"
	}
	text, _, _ = strings.Cut(text, "cannot unmarshal")
	return strings.Join(strings.Fields(text), " ") + "; each line must be a setting's name, a colon, a plain space and its value"
}
