package cut

// Reaches reports whether a point is at or after another in every partition.
func (p Point) Reaches(other Point) bool {
	for partition, offset := range other.Offsets {
		if p.Offsets[partition] < offset {
			return false
		}
	}
	return true
}
