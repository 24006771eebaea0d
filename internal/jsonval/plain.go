package jsonval

// Plain returns v as a type that [Decode] returns, or as an int or []string, which are common
// enough to spare the trip. It returns nil if v has no JSON form.
func Plain(v any) any {
	switch v := v.(type) {
	case nil, string, bool, int, int64, float64:
	case []any:
		if v == nil {
			return nil
		}
	case []string:
		if v == nil {
			return nil
		}
	case map[string]any:
		if v == nil {
			return nil
		}
	default:
		normal, err := Normalize(v)
		if err != nil {
			return nil
		}
		return normal
	}
	return v
}
