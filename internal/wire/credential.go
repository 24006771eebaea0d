package wire

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gorilla/securecookie"
)

// A Payload reads itself from JSON, without reflection.
type Payload interface {
	ReadPayload(json []byte) error
}

// Decode tries each codec in turn. Of their errors it returns the one that says most:
// that of a codec whose key fitted, if there was one.
func Decode(namespace, value string, dst Payload, codecs []securecookie.Codec) error {
	if len(value) > MaxSize {
		return ErrTooLarge
	}
	err := securecookie.DecodeMulti(namespace, value, dst, codecs...)
	if err == nil {
		return nil
	}
	all, _ := errors.AsType[securecookie.MultiError](err)
	for _, err := range all {
		if _, encrypted := errors.AsType[securecookie.Error](err); !encrypted && !errors.Is(err, ErrSignature) {
			return err
		}
	}
	return ErrSignature
}

// SerialKey is the one payload key that dsauth adds to Datasette's. Its value makes each
// credential unique and dates it finely enough to order it against a revocation.
const SerialKey = "dsid"

// NewSerial returns Unix nanoseconds in base 36, a dash, and 60 random bits.
func NewSerial(now time.Time) string {
	return strconv.FormatInt(now.UnixNano(), 36) + "-" + rand.Text()[:12]
}

// Identify returns a credential's id and time of issue. Without a serial, the id is a hash of
// the credential, which has only one valid spelling, and the time is zero.
func Identify(serial, credential string) (id string, issued time.Time) {
	if stamp, _, ok := strings.Cut(serial, "-"); ok {
		if nanos, err := strconv.ParseInt(stamp, 36, 64); err == nil {
			return serial, time.Unix(0, nanos)
		}
	}
	sum := sha256.Sum256([]byte(credential))
	return b64.EncodeToString(sum[:18]), time.Time{}
}

// Seconds returns a lifetime in whole seconds, rounded up.
func Seconds(ttl time.Duration) (int64, error) {
	if ttl < 0 {
		return 0, fmt.Errorf("the lifetime %v is negative", ttl)
	}
	seconds := int64(ttl / time.Second)
	if ttl%time.Second != 0 {
		seconds++
	}
	return seconds, nil
}

// LastSecond is the end of the year 9999, past which a time.Time cannot be written down.
const LastSecond = 253402300799

// Expiry returns Unix seconds as a time, or the zero time, for never, if they lie past LastSecond.
func Expiry(seconds int64) time.Time {
	if seconds > LastSecond {
		return time.Time{}
	}
	return time.Unix(max(seconds, 0), 0)
}

// IsEncrypted tells securecookie's format from the signed one, which always has a dot.
func IsEncrypted(cookie string) bool { return !strings.Contains(cookie, ".") }
