// The service sends a heartbeat each second, which exposes a dead link that still looks open.
const LOST_MS = 2500;
const GIVE_UP_MS = 8000;
const RETRY_MS = 1000;

const NOTHING = { beds: [], types: [] };

/** A websocket to /v1/feed that reconnects and subscribes again by itself. */
export class Feed {
  #socket = null;
  #subscription = NOTHING;
  #heardAt = performance.now();
  #triedAt = 0;
  #broken = false;

  /** `onOpen` runs before the first message of each connection. */
  constructor({ onMessage, onOpen }) {
    this.onMessage = onMessage;
    this.onOpen = onOpen;
  }

  get lost() {
    return this.#broken || this.silentMs > LOST_MS;
  }

  get silentMs() {
    return performance.now() - this.#heardAt;
  }

  start() {
    this.#heardAt = performance.now();
    this.#connect();
    setInterval(() => this.#mend(), RETRY_MS / 2);
  }

  /** Replace the subscription: {beds, types, recent}, or null for nothing. */
  subscribe(subscription) {
    this.#subscription = subscription ?? NOTHING;
    if (this.#socket?.readyState !== WebSocket.OPEN) return;
    const types = [...this.#subscription.types, "heartbeat"];
    this.#socket.send(JSON.stringify({ ...this.#subscription, types }));
  }

  #connect() {
    const address = new URL("v1/feed?type=heartbeat", document.baseURI);
    address.protocol = address.protocol.replace("http", "ws");
    this.#triedAt = performance.now();
    this.#socket = new WebSocket(address);
    this.#socket.onopen = () => {
      this.onOpen();
      this.subscribe(this.#subscription);
    };
    this.#socket.onmessage = (event) => {
      this.#heardAt = performance.now();
      this.#broken = false;
      this.onMessage(JSON.parse(event.data));
    };
    this.#socket.onclose = () => this.#drop();
  }

  #drop() {
    Object.assign(this.#socket, { onopen: null, onmessage: null, onclose: null }).close();
    this.#socket = null;
    this.#broken = true;
  }

  #mend() {
    const sinceTried = performance.now() - this.#triedAt;
    if (this.#socket && Math.min(sinceTried, this.silentMs) > GIVE_UP_MS) this.#drop();
    if (!this.#socket && sinceTried >= RETRY_MS) this.#connect();
  }
}
