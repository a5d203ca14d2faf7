import threading

from perenne.caching import computed_once
from perenne.parallel.threads import in_order, meanwhile, usable


def test_pieces_that_run_together_share_the_threads():
    assert list(in_order(lambda _: usable(8), range(6), 8, at_once=2)) == [4] * 6
    assert list(in_order(lambda _: usable(8), range(6), 2)) == [1] * 6
    assert list(in_order(lambda _: usable(8), range(1), 8)) == [8]


def test_threads_that_ask_together_get_one_and_the_same_value():
    together, calls = threading.Barrier(4), []

    class Fund:
        @computed_once
        def book(self):
            calls.append(threading.Event().wait(0.02))
            return object()

    fund = Fund()

    def ask(_):
        together.wait(10)
        return fund.book

    assert len({id(book) for book in in_order(ask, range(4), 4)}) == len(calls) == 1


def test_work_done_meanwhile_leaves_the_main_one_its_thread_and_all_the_others():
    together, seen = threading.Barrier(2), []

    def main():
        together.wait(10)
        seen.append((threading.current_thread(), usable(8)))

    assert meanwhile(lambda: (together.wait(10), usable(8))[1], main, 8) == 1
    assert seen == [(threading.current_thread(), 8)]
    assert meanwhile(threading.current_thread, seen.clear, 1) is threading.current_thread()
    assert not seen
