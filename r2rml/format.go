package r2rml

import (
	"errors"
	"regexp"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf/document"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/r2rml/internal/draft"
	"github.com/quadfeed/quadfeed/r2rml/internal/obda"
	"github.com/quadfeed/quadfeed/r2rml/internal/yarrrml"
)

var lensesOpening = regexp.MustCompile(`^\s*\{\s*"relations"\s*:`)

// parse reads a file's triples, in the format that its content shows.
func (s *source) parse(data []byte) (problems Problems) {
	text, err := document.Decode(data)
	var d *draft.Draft
	switch {
	case err != nil:
	case strings.HasPrefix(strings.TrimSpace(text), "```"):
		return Problems{{Place: Place{s.name, 1, 1}, Cause: "the file begins with a Markdown code fence", Fix: "remove the lines of backticks"}}
	case strings.HasPrefix(strings.TrimSpace(text), "//"):
		return Problems{{Place: Place{s.name, 1, 1}, Cause: "the file begins with a // comment, which no mapping format allows", Fix: "remove it"}}
	case lensesOpening.MatchString(text):
		return Problems{lenses.at(Place{s.name, 1, 1})}
	case obda.Detect(text):
		d = obda.Read(text)
	case yarrrml.Detect(text):
		d = yarrrml.Read(text, s.base)
	default:
		s.doc, err = document.Parse(text, s.base)
	}
	if d != nil {
		s.translated = true
		s.doc, err = d.Result()
		problems, s.warnings = s.problems(d.Faults), s.problems(d.Warnings)
	}
	if syntax, ok := errors.AsType[*lex.Error](err); ok {
		if d == nil {
			syntax.Cause = withoutSecrets(syntax, text)
		}
		problems = append(problems, s.problems([]lex.Error{*syntax})...)
	} else if err != nil {
		problems = append(problems, Problem{Place: Place{File: s.name}, Cause: err.Error()})
	}
	return problems
}

func (s *source) problems(faults []lex.Error) (problems Problems) {
	for _, f := range faults {
		problems = append(problems, Problem{Place: Place{s.name, f.Line, f.Column}, Cause: f.Cause})
	}
	return problems
}

var secret = regexp.MustCompile(`(?i)passw|pwd|jdbc|://[^\s/]*:\S*@`)

// withoutSecrets returns a syntax error's cause, which quotes the text, unless a connection is described on its line or the one before.
func withoutSecrets(syntax *lex.Error, text string) string {
	number := 0
	for line := range strings.Lines(text) {
		if number++; number > syntax.Line {
			break
		} else if number >= syntax.Line-1 && secret.MatchString(line) && !strings.Contains(syntax.Cause, "the limit of") && !strings.Contains(syntax.Cause, "never fetched") {
			if expected, _, ok := strings.Cut(syntax.Cause, ", found "); ok {
				return expected
			}
			return "the syntax is wrong here; the text is not shown, as it may hold a password"
		}
	}
	return syntax.Cause
}
