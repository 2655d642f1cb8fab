package debezium

// AppendString appends text as a JSON string. Unlike encoding/json it neither
// allocates nor mends invalid UTF-8, which would turn a bad value into a wrong one.
func AppendString[T string | []byte](b []byte, text T) []byte {
	const hex = "0123456789abcdef"
	b = append(b, '"')
	start := 0
	for i := range len(text) {
		switch c := text[i]; {
		case c == '"' || c == '\\':
			b = append(append(b, text[start:i]...), '\\', c)
		case c == '\n':
			b = append(append(b, text[start:i]...), '\\', 'n')
		case c < ' ':
			b = append(append(b, text[start:i]...), '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		default:
			continue
		}
		start = i + 1
	}
	return append(append(b, text[start:]...), '"')
}
