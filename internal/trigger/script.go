package trigger

import (
	"embed"
	"fmt"
	"io/fs"
	"strings"
	"text/template"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/term"
	"github.com/quadfeed/quadfeed/r2rml"
)

//go:embed sql/*.sql
var templates embed.FS

// The prefixes. Temporary objects come first in a search path, so their names must hide none of the user's.
const (
	installed = "quadfeed."
	temporary = "pg_temp.quadfeed_"
)

// writer fills in the templates.
type writer struct {
	*Program
	// prefix starts the name of each object.
	prefix string
	Form   changeset.Form
	// WholePivots evaluates every rule of each related pivot, even if none can have changed.
	WholePivots bool
	Preview     bool
}

// Tables lists the relevant tables.
func (w *writer) Tables() []*table { return w.tables }

// Settings returns the SET clauses of a function that reads or prints values.
func (w *writer) Settings() string {
	return each(w.settings, "", func(i int, s setting) string {
		return map[bool]string{true: "\n  ", false: " "}[i%4 == 0] + "SET " + s.Name + " = " + s.Value
	})
}

// SearchPath is the functions' own.
func (w *writer) SearchPath() string { return w.settings[0].Value }

// Names lists the relevant tables for a LOCK statement.
func (p *Program) Names() string {
	return each(p.tables, ", ", func(_ int, t *table) string { return t.Name.SQL() })
}

// Script returns the SQL that installs the triggers, or replaces those that are there, in one transaction.
func (p *Program) Script(form changeset.Form) (string, error) {
	body, err := p.installation(form)
	return "-- Triggers that write each statement's changeset to quadfeed.outbox. Made by quadfeed triggers.\nBEGIN ISOLATION LEVEL READ COMMITTED;\n" + body + "\nCOMMIT;\n", err
}

func (p *Program) installation(form changeset.Form) (string, error) {
	return (&writer{Program: p, prefix: installed, Form: form, WholePivots: form == changeset.Full}).render("install.sql")
}

// bodyQuote stands for the dollar quote until the text is known, and with it a tag that the text does not hold.
const bodyQuote = "\x00"

func (w *writer) render(name string) (string, error) {
	root := template.New("").Funcs(template.FuncMap{
		"literal": literal, "quote": schema.Quote, "indent": indent, "comment": changeset.Harmless,
		"pattern": func(name string) string { return patterns[name] },
		"spaces":  func() map[string]string { return term.Patterns }, "interval": func() string { return literal(term.IntervalPattern) },
		"format": func() int { return Format }, "defaultGraph": func() string { return "<" + r2rml.DefaultGraph + ">" },
		"maxIRI": func() int { return reject.MaxIRIBytes }, "maxLiteral": func() int { return reject.MaxLiteralBytes },
		"emit": func(source, id string, full bool) map[string]any {
			return map[string]any{"Source": source, "ID": id, "Full": full}
		},
	})
	files, err := fs.ReadDir(templates, "sql")
	if err != nil {
		return "", err
	}
	// These are replaced before any text of the user's is in.
	own := strings.NewReplacer("quadfeed.", w.prefix, "$$", bodyQuote)
	for _, file := range files {
		text, err := fs.ReadFile(templates, "sql/"+file.Name())
		if err == nil {
			_, err = root.New(file.Name()).Parse(own.Replace(string(text)))
		}
		if err != nil {
			return "", err
		}
	}
	var out strings.Builder
	if err := root.ExecuteTemplate(&out, name, w); err != nil {
		return "", err
	}
	tag := "$body$"
	for n := 1; strings.Contains(out.String(), tag); n++ {
		tag = fmt.Sprintf("$body%d$", n)
	}
	return strings.ReplaceAll(out.String(), bodyQuote, tag), nil
}

// indent moves all lines but the first to the right, except inside quotes, where space is data.
func indent(spaces int, sql string) string {
	var out strings.Builder
	var open byte
	for i := range len(sql) {
		c := sql[i]
		out.WriteByte(c)
		switch {
		case c == open:
			open = 0
		case open == 0 && (c == '\'' || c == '"'):
			open = c
		case open == 0 && c == '\n':
			out.WriteString(strings.Repeat(" ", spaces))
		}
	}
	return out.String()
}
