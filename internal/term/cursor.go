package term

// cursor reads numbers, dates and times. A failure sticks, so that a caller
// reads a whole form and asks done once.
type cursor struct {
	rest   []byte
	failed bool
}

func (c *cursor) done() bool { return !c.failed && len(c.rest) == 0 }

func (c *cursor) require(condition bool) {
	c.failed = c.failed || !condition
}

func (c *cursor) accept(b byte) bool {
	if len(c.rest) == 0 || c.rest[0] != b {
		return false
	}
	c.rest = c.rest[1:]
	return true
}

// sign reads an optional sign, and returns 1 or -1.
func (c *cursor) sign() int {
	if c.accept('-') {
		return -1
	}
	c.accept('+')
	return 1
}

func (c *cursor) digits() []byte {
	n := 0
	for n < len(c.rest) && c.rest[n]-'0' <= 9 {
		n++
	}
	digits := c.rest[:n]
	c.rest = c.rest[n:]
	return digits
}

// number reads between fewest and most digits.
func (c *cursor) number(fewest, most int) int {
	digits := c.digits()
	c.require(fewest <= len(digits) && len(digits) <= most)
	return atoi(digits[:min(most, len(digits))])
}

func atoi(digits []byte) (n int) {
	for _, d := range digits {
		n = 10*n + int(d-'0')
	}
	return n
}

// field reads a separator and two digits, whose value is at most limit.
func (c *cursor) field(separator byte, limit int) int {
	c.require(c.accept(separator))
	n := c.number(2, 2)
	c.require(n <= limit)
	return n
}

// decimal reads a signed number with an optional point.
func (c *cursor) decimal() (negative bool, whole, fraction []byte) {
	negative, whole = c.sign() < 0, c.digits()
	if c.accept('.') {
		fraction = c.digits()
	}
	c.require(len(whole)+len(fraction) > 0)
	return negative, whole, fraction
}
